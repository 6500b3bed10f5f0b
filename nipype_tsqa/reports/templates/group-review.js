// The review: one run at a time, from a list that stays as it was when the review began.
const dialog = byId("review"), noteField = byId("review-note");
const review = { list: [], place: 0 };
const reviewedRun = () => review.list[review.place];

/** Begin at a given run, or else at the first that needs a decision. */
function startReview(list, run = list.find((r) => !ratingOf(r).decision || isInDoubt(r))) {
  review.list = list;
  dialog.showModal();
  goTo(Math.max(0, list.indexOf(run)));
}

function findingItem({ severity, message, advice, evidence }) {
  const text = element("div", {}, element("p", { className: "message" }, message));
  if (advice) text.append(element("p", { className: "soft" }, advice));
  if (evidence.length) {
    text.append(element("ul", { className: "evidence" }, ...evidence.map((line) => element("li", {}, line))));
  }
  return element("li", { className: severity }, badge(severity, severity === "info" ? "note" : severity), text);
}

function describeRun(run) {
  const facts = metrics.flatMap((metric, i) => (metric.isMain && run.values[i] !== null
    ? [element("div", {}, element("dt", {}, metric.title), element("dd", {}, withUnits(run.values[i], metric)))]
    : []));
  const notesLast = [...run.findings].sort((a, b) => (a.severity === "info") - (b.severity === "info"));
  return element("div", {},
    element("p", { className: "notice", id: "review-status" }),
    run.findings.length
      ? element("ul", { className: "findings" }, ...notesLast.map(findingItem))
      : element("p", {}, "No check found a fault."),
    element("dl", { className: "facts" }, ...facts),
    ...asidesOf(run, 8));
}

function figuresOf(run) {
  const figures = (run.pictures ?? []).map(([src, title, caption]) => {
    const image = element("img", { src, alt: texts[title] });
    image.addEventListener("error", () => image.replaceWith(element("p", { className: "notice" },
      `${decodeURIComponent(src)} is not beside this page. Open the page in the folder of the derivatives.`)));
    return element("figure", {}, image, element("figcaption", {}, element("b", {}, `${texts[title]}. `), texts[caption]));
  });
  return element("div", {}, ...(figures.length ? figures : [element("p", { className: "soft" }, "This run has no overview.")]));
}

function goTo(place, lastAction = "") {
  review.place = Math.max(0, Math.min(place, review.list.length - 1));
  const run = reviewedRun();
  byId("review-verdict").replaceChildren(badge(run.verdict));
  byId("review-name").replaceChildren(runLink({ name: run.name }));
  byId("review-usable").textContent = run.usable ?? "";
  byId("review-place").textContent = `${formatValue(review.place + 1)} of ${formatValue(review.list.length)}`;
  byId("review-last").textContent = lastAction + (place > review.place ? " That was the last of these runs." : "");
  byId("review-run").replaceChildren(describeRun(run), figuresOf(run));
  noteField.value = ratingOf(run).note;
  showRating();
  dialog.scrollTop = 0;
  dialog.focus();
  // From a network drive, the next overview takes a moment.
  const next = review.list[review.place + 1]?.pictures;
  if (next) new Image().src = next[0][0];
}

function showRating() {
  const run = reviewedRun();
  const button = (action) => dialog.querySelector(`[data-action="${action}"]`);
  for (const decision of DECISIONS) button(decision).setAttribute("aria-pressed", ratingOf(run).decision === decision);
  button("report").disabled = !run.link;
  byId("review-status").textContent = isInDoubt(run) ? `${statuses[statusOf(run)]} Decide again.` : "";
}

function decide(decision) {
  const run = reviewedRun();
  setRating(run, { decision, note: ratingOf(run).note, digest: run.digest ?? null });
  announceRatings();
  if (decision) goTo(review.place + 1, `${decision === "keep" ? "Kept" : "Excluded"} ${run.name}.`);
}

const actions = {
  keep: () => decide("keep"),
  exclude: () => decide("exclude"),
  undecide: () => decide(null),
  note: () => noteField.focus(),
  back: () => goTo(review.place - 1),
  forward: () => goTo(review.place + 1),
  report: () => reviewedRun().link && window.open(reviewedRun().link),
  close: () => dialog.close(),
};
const KEYS = { k: "keep", x: "exclude", e: "exclude", u: "undecide", n: "note", o: "report", arrowleft: "back", arrowright: "forward" };

dialog.addEventListener("click", ({ target }) => actions[target.closest("[data-action]")?.dataset.action]?.());
noteField.addEventListener("input", () => {
  const run = reviewedRun(), rating = ratingOf(run);
  // A note alone does not confirm a decision that was made on other data.
  setRating(run, { ...rating, note: oneLine(noteField.value), digest: rating.decision ? rating.digest : run.digest ?? null });
  announceRatings();
});
addEventListener("ratings", () => dialog.open && showRating());
addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  const key = event.key?.toLowerCase();
  let action;
  if (event.target === noteField) {
    if (key === "enter" || key === "escape") action = () => dialog.focus();
  } else if (dialog.open) {
    // A key that is held down must not decide on runs that nobody saw.
    if (!event.repeat || key.startsWith("arrow")) action = actions[KEYS[key]];
  } else if (key === "r" && !event.target.matches("select, [type='search']")) {
    action = () => byId("start-review").click();
  }
  if (!action) return;
  event.preventDefault();
  action();
});
