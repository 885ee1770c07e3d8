// A key's history, and the differences between its versions.
"use strict";

const hiddenNote = () => note("Values are hidden.");

function differenceTable(differences) {
  const side = (tag, text) => (text ? el(tag, "literal", text) : quiet("nothing"));
  return table(["Path", "Before", "After"],
    differences.map((d) => [d.path ? literal(d.path) : quiet("the whole value"), side("del", d.before), side("ins", d.after)]));
}

async function comparison(key, from, to) {
  const { count: n, differences, value } = await ask("revision", { ...key, from, to });
  const whole = value && el("details", "", el("summary", "", `The value in version ${to}`), el("pre", "", value));
  if (whole) whole.open = !from;
  return [
    el("h3", "", from ? `Version ${from} to ${to}: ${plural(n, "difference")}` : `Version ${to}`),
    differences && differenceTable(differences),
    differences?.length < n && note(`Only the first ${differences.length} are shown.`),
    whole || hiddenNote(),
  ];
}

async function historyOf(key) {
  const revisions = await ask("history", key);
  if (!revisions) return note("This key has no history. A cache keeps one if a pgcache.History is among its strategies.");

  const detail = el("div", "comparison");
  const base = el("select", "", new Option("the version before", ""), revisions.map((r) => new Option(`version ${r.version}`, r.version)));
  let chosen;
  function choose(i) {
    chosen = i;
    buttons.forEach((button, j) => button.setAttribute("aria-pressed", i === j));
    const before = revisions.slice(i + 1).find((r) => !r.overtaken);
    load(detail, () => comparison(key, Number(base.value) || (before?.version ?? 0), revisions[i].version));
  }
  const buttons = revisions.map((r, i) => {
    const button = el("button", "revision",
      el("b", "", `Version ${r.version}`),
      r.overtaken ? badge("warn", "overtaken") : !r.supersededAt && badge("good", "latest"),
      quiet(moment(r.at), r.domainVersion !== null && ` · domain version ${r.domainVersion}`));
    button.addEventListener("click", () => choose(i));
    return button;
  });
  base.addEventListener("change", () => choose(chosen));
  choose(0);
  return el("div", "timeline", el("div", "scroll", buttons), el("div", "", el("label", "inline", "Compare with ", base), detail));
}
