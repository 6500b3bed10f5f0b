// A run's rating is the one stored with the derivatives, unless this browser holds an edit of it.
// An edit has the new `rating`, the stored one that it was made on (`base`), and `isSaved`.
const NO_RATING = { decision: null, note: "", digest: null };
// Browsers may give all local files one storage, so the key has the page's place.
const storageKey = (run) => `tsqa-rating:${location.pathname}:${run.name}`;
let isStorageBroken = false;

const storedRating = (run) => run.stored ?? NO_RATING;
const ratingOf = (run) => run.edit?.rating ?? storedRating(run);
const isEmpty = (rating) => !rating.decision && !rating.note;
const sameWords = (a, b) => a.decision === b.decision && a.note === b.note;
const sameRating = (a, b) => sameWords(a, b) && (isEmpty(a) || a.digest === b.digest);

function statusOf(run) {
  const rating = ratingOf(run);
  if (isEmpty(rating)) return null;
  if (!rating.digest || !run.digest) return "unverified";
  return rating.digest === run.digest ? "current" : "data_changed";
}

/** Whether the run may hold other data than were rated, as when a broken file was replaced. */
const isInDoubt = (run) => Boolean(run.digest) && ![null, "current"].includes(statusOf(run));

function keepEdit(run, edit) {
  run.edit = edit;
  try {
    if (edit) localStorage.setItem(storageKey(run), JSON.stringify(edit));
    else localStorage.removeItem(storageKey(run));
  } catch {
    isStorageBroken = true;
  }
}

function recallEdit(run) {
  try {
    run.edit = JSON.parse(localStorage.getItem(storageKey(run)));
  } catch {
    isStorageBroken = true;
  }
}

/** Forget an edit that has reached the derivatives, as it was saved or changed on the way. */
function settleEdit(run) {
  const { rating, base, isSaved } = run.edit, stored = storedRating(run);
  if (sameRating(rating, stored) || (isSaved && !sameRating(base, stored))) keepEdit(run, null);
}

function setRating(run, rating, isSaved = false) {
  keepEdit(run, { rating, base: storedRating(run), isSaved });
  settleEdit(run);
}

const announceRatings = () => dispatchEvent(new Event("ratings"));

function saveRatings() {
  // A withdrawn rating gets a row too, or the stored one would stay.
  const rated = runs.filter((run) => run.edit || run.stored);
  const text = formatRatings(rated.map((run) => [run.name, isEmpty(ratingOf(run)) ? NO_RATING : ratingOf(run)]));
  const href = URL.createObjectURL(new Blob([text], { type: "text/tab-separated-values" }));
  element("a", { href, download: "ratings.tsv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  for (const run of rated) if (run.edit) keepEdit(run, { ...run.edit, isSaved: true });
  byId("ratings-message").textContent = "To store the saved file with the derivatives, run: "
    + "tsqa-wf BIDS_DIR OUT_DIR group --ratings ratings.tsv";
  announceRatings();
}

/** Take over the rows of a table, by the rules of `--ratings`, and say what became of them. */
function mergeRatings(given) {
  const byLowerName = new Map(runs.map((run) => [run.name.toLowerCase(), run])), unknown = [];
  let nReplaced = 0;
  for (const [key, { name, rating }] of given) {
    const run = byLowerName.get(key);
    if (!run) {
      unknown.push(name);
      continue;
    }
    rating.note ??= ratingOf(run).note;
    if (rating.digest || !sameWords(rating, ratingOf(run))) {
      if (![null, rating.decision].includes(ratingOf(run).decision)) nReplaced += 1;
      setRating(run, { ...rating, digest: rating.digest ?? run.digest ?? null }, true);
    }
  }
  const named = unknown.slice(0, 10).join(", ") + (unknown.length > 10 ? ", ..." : "");
  return `Loaded ${count(given.size - unknown.length, "row")}.`
    + (nReplaced ? ` This changed ${count(nReplaced, "earlier decision")}.` : "")
    + (unknown.length ? ` Left out ${count(unknown.length, "unknown run")}: ${named}` : "");
}

async function loadRatings({ target: input }) {
  const [file] = input.files;
  if (!file) return;
  try {
    byId("ratings-message").textContent = mergeRatings(parseRatings(new Uint8Array(await file.arrayBuffer())));
  } catch (error) {
    byId("ratings-message").textContent = `Nothing was loaded from ${file.name}. ${error.message}`;
  }
  input.value = "";
  announceRatings();
}

function showProgress() {
  const number = (test) => runs.filter(test).length;
  const [nKept, nExcluded] = DECISIONS.map((decision) => number((run) => ratingOf(run).decision === decision));
  const nUnsaved = number((run) => run.edit && !run.edit.isSaved);
  const nChanged = number(isInDoubt);
  const nUnseen = number((run) => run.verdict === "warn" && !ratingOf(run).decision);
  const nUncounted = number((run) => ratingOf(run).decision !== storedRating(run).decision);
  byId("progress").textContent = [
    `${formatValue(nKept)} kept, ${formatValue(nExcluded)} excluded, ${formatValue(runs.length - nKept - nExcluded)} undecided.`,
    nChanged ? `${count(nChanged, "run")} to review again.` : "",
    nUnsaved ? `${count(nUnsaved, "change")} not yet saved to a file.` : "",
    isStorageBroken ? "This browser keeps nothing: save before you leave the page." : "",
  ].filter(Boolean).join(" ");
  byId("save-ratings").disabled = !runs.some((run) => run.edit || run.stored);
  byId("paragraph-outdated").textContent = [
    nUncounted ? `This does not yet count ${count(nUncounted, "decision")} held only in this browser. `
      + "Save the decisions, and give the file to the group level with --ratings." : "",
    nChanged ? `First review again ${count(nChanged, "rated run")} whose data may have changed.` : "",
    nUnseen ? `It counts as retained ${count(nUnseen, "run")} with a warning and no decision.` : "",
  ].filter(Boolean).join(" ");
}

for (const run of runs) {
  recallEdit(run);
  if (run.edit) settleEdit(run);
}
byId("save-ratings").addEventListener("click", saveRatings);
byId("load-ratings").addEventListener("click", () => byId("ratings-file").click());
byId("ratings-file").addEventListener("change", loadRatings);
addEventListener("ratings", showProgress);
// Another tab may show the same page.
addEventListener("storage", ({ key }) => {
  runs.filter((run) => storageKey(run) === key).forEach(recallEdit);
  announceRatings();
});
addEventListener("beforeunload", (event) => {
  if (isStorageBroken && runs.some((run) => run.edit && !run.edit.isSaved)) event.preventDefault();
});
showProgress();
