// Tables of ratings, written as io/tables writes them, and read as a spreadsheet may have saved them.
const DECISIONS = ["keep", "exclude"];
const FORMULA = /^'*[-=+@\uff0d\uff1d\uff0b\uff20]/;

/** Text as one cell can hold it. */
function oneLine(text) {
  return text.replace(/[\x00-\x1f\x7f-\x9f\u2028\u2029\ufeff]+/g, " ").replaceAll("\xa0", " ").trim();
}

function toCell(text) {
  if (!text) return "n/a";
  if (FORMULA.test(text)) return `'${text}`;
  return text.startsWith('"') ? `"${text.replaceAll('"', '""')}"` : text;
}

function fromCell(cell = "") {
  if (/^(n\/a|nan|#n\/a|<na>)$/i.test(cell)) return "";
  return cell.startsWith("'") && FORMULA.test(cell) ? cell.slice(1) : cell;
}

function formatRatings(rows) {
  const lines = rows.map(([name, { decision, note, digest }]) => [name, decision, note, digest].map(toCell).join("\t"));
  // Without the byte-order mark, Excel garbles every letter beyond ASCII.
  const text = ["bids_name\tdecision\tnote\tdata_digest", ...lines, ""].join("\n");
  return /[^\x00-\x7f]/.test(text) ? `\ufeff${text}` : text;
}

function decodeText(bytes) {
  if (bytes[0] === 0x50 && bytes[1] === 0x4b) throw new Error("It is a spreadsheet. Save it as tab-separated text.");
  if (bytes[0] === 0xff || bytes[1] === 0) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe || bytes[0] === 0) return new TextDecoder("utf-16be").decode(bytes);
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    const text = new TextDecoder("windows-1252").decode(bytes);
    if (/[^\x00-\x7f]{4}/.test(text)) throw new Error("Its encoding is unknown. Save it as UTF-8 text.");
    return text;
  }
}

/** Split text into rows of cells. A quote that does not enclose a whole cell is text. */
function splitRows(text, delimiter) {
  const cell = new RegExp(`(?: *"((?:[^"\\t]|"")*)" *|([^${delimiter}\\n]*))(${delimiter}|\\n|$)`, "g");
  const rows = [{ line: 1, cells: [] }];
  let line = 1;
  for (const [whole, quoted, plain, end] of text.matchAll(cell)) {
    rows.at(-1).cells.push(oneLine(quoted?.replaceAll('""', '"') ?? plain));
    line += whole.split("\n").length - 1;
    if (end !== delimiter) rows.push({ line, cells: [] });
  }
  return rows.filter(({ cells }) => cells.some(Boolean));
}

/** Give the columns' names and the rows below them, whatever the delimiter and any title above. */
function findTable(text) {
  for (const delimiter of ["\t", ";", ","]) {
    const rows = splitRows(text.replace(/\r*\n|\r/g, "\n"), delimiter);
    const keys = ({ cells }) => cells.map((cell) => cell.replace(/[\s_#-]/g, "").toLowerCase());
    const start = rows.findIndex((row) => ["bidsname", "decision"].every((key) => keys(row).includes(key)));
    if (start >= 0) return { names: keys(rows[start]), rows: rows.slice(start + 1) };
  }
  throw new Error("It has no header with the columns bids_name and decision.");
}

/** Read ratings as a map from each run's name in lower case; throw if any row is in doubt. */
function parseRatings(bytes) {
  const { names, rows } = findTable(decodeText(bytes)), ratings = new Map();
  for (const { line, cells } of rows) {
    const get = (key) => fromCell(cells[names.indexOf(key)]);
    const name = get("bidsname").replace(/^.*\//, "").replace(/(_desc-[^_]+)?_bold(\.[\w.]+)?$/, "");
    const decision = get("decision").toLowerCase().replace(/^na$/, "") || null;
    // Without the column, an earlier note stays.
    const rating = { decision, note: names.includes("note") ? get("note") : null, digest: get("datadigest").toLowerCase() || null };
    const earlier = ratings.get(name.toLowerCase());
    if (cells.slice(names.length).some(Boolean)) throw new Error(`Line ${line} has more cells than the header.`);
    if (decision && !DECISIONS.includes(decision)) {
      throw new Error(`Line ${line}: "${get("decision")}" is no decision. Write keep, exclude or n/a.`);
    }
    if (!name && (decision || rating.note)) throw new Error(`Line ${line} has a rating but no bids_name.`);
    if (earlier && JSON.stringify(earlier.rating) !== JSON.stringify(rating)) {
      throw new Error(`Line ${line} rates ${name} otherwise than line ${earlier.line} does.`);
    }
    if (name) ratings.set(name.toLowerCase(), { name, line, rating });
  }
  return ratings;
}
