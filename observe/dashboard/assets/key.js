// The key inspector.
"use strict";

const keyForm = byId("key-form");
const keyFields = keyForm.elements;
const stateTones = { fresh: "good", stale: "bad", expired: "warn" };

// Shows the fields that the chosen cache's scope has.
function fitForm(hub) {
  const scope = hub.caches.find((cache) => cache.name === keyFields.cache.value)?.scope ?? "";
  for (const [field, word] of [[keyFields.tenant, "Tenant"], [keyFields.user, "User"]]) {
    field.disabled = field.parentElement.hidden = !scope.includes(word);
  }
}

function causeItem({ dependency, change, writes }) {
  const what = change
    ? [subject(change), " was invalidated at ", moment(change.at)]
    : [subject(dependency), " changed before this process's memory of changes begins, or the log can no longer vouch for it"];
  const writeItem = (write) => el("li", "",
    moment(write.at), ` ${operationOf(write)} `, literal(write.table || write.domain || "everything"), " by ", writer(write));
  return el("li", "", what,
    writes?.length > 0 && [el("div", "quiet", "Latest in the audit trail:"), el("ul", "", writes.map(writeItem))]);
}

function lifetimeOf({ expiresIn }) {
  if (expiresIn === 0) return "has no lifetime";
  return expiresIn > 0 ? `expires in ${duration(expiresIn)}` : `expired ${duration(-expiresIn)} ago`;
}

function valueOf(entry, hub) {
  if (entry.notFound) return note("The entry remembers that the key was not found.");
  if (!hub.showValues) return hiddenNote();
  return entry.value ? el("pre", "", entry.value) : note("The value has no JSON form.");
}

function tierPanel(title, entry, hub) {
  const panel = (state, ...body) => el("section", "panel", el("div", "heading", el("h2", "", title), state), ...body);
  if (!entry) return panel(badge("", "not cached"), note("Nothing is held here for this key."));
  const dependency = (d) => el("span", d.changed ? "chip changed" : "chip",
    d.kind === "key" ? "its own key" : subject(d), d.changed && el("b", "", " changed"));
  return panel(badge(stateTones[entry.state], entry.state),
    el("p", "", `Loaded ${duration(entry.age)} ago; ${lifetimeOf(entry)}.`),
    entry.causes && el("div", "causes", el("h3", "", "Why it is stale"), el("ul", "", entry.causes.map(causeItem))),
    el("h3", "", "Depends on"), el("div", "chips", entry.dependsOn.map(dependency)),
    el("h3", "", "Value"), valueOf(entry, hub));
}

async function entriesOf(key, hub) {
  const { local, store, hasStore } = await ask("key", key);
  return [tierPanel("In this process", local, hub), hasStore && tierPanel("In the store", store, hub)];
}

async function recordedKeys(cache) {
  const keys = (await ask("keys", { cache })) ?? [];
  return keys.length ? [quiet("Recently recorded:"), ...keys.map((key) => {
    const node = link(key, key.key ? literal(key.key) : "the value", tenantOf(key), key.user && quiet(" for ", literal(key.user)));
    node.className = "chip";
    return node;
  })] : [];
}

// Shows what the address's fragment names: a cache, and perhaps one of its keys.
function showKey(params, hub) {
  fill(keyFields.cache, hub.caches.map((cache) => new Option(cache.name, cache.name)));
  const key = Object.fromEntries(["cache", "tenant", "user", "key"].map((name) => [name, params.get(name) ?? ""]));
  key.cache ||= keyFields.cache.value;
  for (const [name, value] of Object.entries(key)) keyFields[name].value = value;
  fitForm(hub);

  const chosen = params.has("key");
  byId("history-panel").hidden = !chosen;
  load(byId("recorded"), async () => hub.hasHistory && key.cache && recordedKeys(key.cache));
  load(byId("entries"), async () => (chosen ? entriesOf(key, hub) : note("Inspecting a key loads nothing, and changes nothing.")));
  load(byId("history"), async () => chosen && (hub.hasHistory ? historyOf(key) : note("History is kept in Postgres, and this dashboard has no source for it.")));
}
