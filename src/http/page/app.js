// Polls the API and keeps the page in step with it and with the address's fragment.

import { alerts } from "./alerts.js";
import { element, replaceContent } from "./dom.js";
import { duration, grouped } from "./format.js";
import { hitters, overview } from "./report.js";

const POLL_MS = 1000;
const TIMEOUT_MS = 10_000;
const FIRST_ROWS = 50;

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const queryList = /** @type {HTMLSelectElement} */ (byId("query"));
const searchBox = /** @type {HTMLInputElement} */ (byId("search"));
const tokenBox = /** @type {HTMLInputElement} */ (byId("token"));

// The fragment holds `query`, `key` and `at`, so that a view can be shared as a link.
let choice = readFragment();
let limit = FIRST_ROWS;
let token = storage()?.getItem("token") ?? null;
let paused = false;
/** @type {Loaded | null} What is on the page: the report, its history, and the choice that they were fetched for. */
let loaded = null;
/** @type {string | null} The alerts that are on the page, and whether all are listed. */
let alertsStamp = null;
let allAlerts = false;
/** Only the newest refresh may change the page. */
let turn = 0;
let timer = 0;

class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} text
   */
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

/** Null where the browser forbids it; the token then lasts until the page is reloaded. */
function storage() {
  try {
    return sessionStorage;
  } catch {
    return null;
  }
}

function readFragment() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  return { query: fragment.get("query"), key: fragment.get("key"), at: fragment.get("at") };
}

/** @param {Record<string, string | null>} parameters */
function encode(parameters) {
  const given = Object.entries(parameters).flatMap(([name, value]) => (value === null ? [] : [[name, value]]));
  return new URLSearchParams(given);
}

/** @type {Go} */
function go({ limit: rows = limit, ...changes }) {
  limit = rows;
  choice = { ...choice, query: queryList.value, ...changes };
  history.replaceState(null, "", `#${encode(choice)}`);
  refresh();
}

/**
 * @param {string} path
 * @param {Record<string, string | null>} [parameters]
 */
async function get(path, parameters = {}) {
  // A header is bytes, and the token may be any text.
  const bytes = String.fromCharCode(...new TextEncoder().encode(token ?? ""));
  const response = await fetch(`api/v1/${path}?${encode(parameters)}`, {
    headers: token ? { Authorization: `Bearer ${bytes}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `HTTP status ${response.status}`);
}

/**
 * @param {QueryStatus} query
 * @returns {Promise<Loaded>}
 */
async function load(query) {
  const { key, at } = choice;
  const stamp = JSON.stringify([query.name, query.latest, key, at, limit]);
  if (stamp === loaded?.stamp) return loaded;
  const path = `queries/${encodeURIComponent(query.name)}`;
  /** @type {{ reports: Point[] }} */
  const { reports: points } = await get(`${path}/history`, { key });
  // A chosen report stays on the page after the replica has dropped it.
  const kept = loaded?.report.query === query.name && loaded.at === at ? loaded.report : null;
  const held = points.some((point) => point.at === at);
  const report = at && !held && kept ? kept : await get(`${path}/report`, { at });
  return { stamp, report, points, key, at };
}

async function refresh({ polling = false } = {}) {
  const mine = ++turn;
  clearTimeout(timer);
  try {
    /** @type {Status} */
    const status = await get("status");
    const query = status.queries.find(({ name }) => name === choice.query) ?? status.queries[0];
    // New content would undo a selection that is about to be copied.
    const frozen = polling && loaded !== null && (paused || getSelection()?.isCollapsed === false);
    const next = frozen ? loaded : query.latest ? await load(query) : null;
    /** @type {AlertLog | null} */
    const log = status.alert_rules ? await get("alerts") : null;
    if (mine !== turn) return;
    showStatus(status, query, frozen);
    if (log?.firing.length) document.title = `${log.firing.length} firing · ${document.title}`;
    if (!frozen) showAlerts(log);
    if (next !== loaded) {
      loaded = next;
      draw();
    }
  } catch (error) {
    if (mine !== turn) return;
    if (error instanceof Refusal && error.status === 401) return askForToken();
    showFailure(error);
  }
  timer = setTimeout(poll, POLL_MS);
}

function poll() {
  if (document.hidden) timer = setTimeout(poll, POLL_MS);
  else refresh({ polling: true });
}

function draw() {
  byId("content").hidden = !loaded;
  const view = loaded && { ...loaded, limit, search: searchBox.value };
  replaceContent(byId("overview"), view && overview(view, go));
  replaceContent(byId("hitters"), view && hitters(view, go));
}

/** @param {AlertLog | null} log */
function showAlerts(log) {
  const stamp = JSON.stringify([log, allAlerts]);
  if (stamp === alertsStamp) return;
  alertsStamp = stamp;
  const showAll = () => {
    allAlerts = true;
    showAlerts(log);
  };
  byId("alerts").hidden = !log;
  replaceContent(byId("alerts"), log ? alerts(log, { all: allAlerts, showAll, go }) : []);
}

/**
 * @param {Status} status
 * @param {QueryStatus} query
 * @param {boolean} frozen
 */
function showStatus(status, query, frozen) {
  const names = status.queries.map(({ name }) => name);
  if (String(names) !== String([...queryList.options].map(({ value }) => value))) {
    queryList.replaceChildren(...names.map((name) => new Option(name, name)));
  }
  if (queryList.value !== query.name) queryList.value = query.name;
  queryList.hidden = byId("pause").hidden = false;
  byId("login").hidden = true;
  document.title = `${query.name} · chh`;

  const { lag_records: lag, interval_seconds: interval } = status;
  const age = query.age_seconds;
  const lagText = lag === null ? "lag unknown" : `lag ${grouped(lag)}`;
  if (age === null) {
    showFreshness("Waiting", lagText);
    return showTrouble("No report yet. The first comes once this query has counted a record.");
  }
  const stale = age > Math.max(3 * interval, 5);
  const state = frozen ? "Paused" : stale ? "Stale" : choice.at ? "History" : "Live";
  showFreshness(state, `last report ${duration(age)} ago · ${lagText}`);
  showTrouble(stale && `No new report for ${duration(age)}. ${whyStale(lag)}`);
}

/** @param {number | null} lag */
function whyStale(lag) {
  if (lag === null) return "The lag is unknown, so Kafka may be out of reach.";
  if (lag === 0) return "No records are waiting, so the input is probably quiet.";
  return `With a lag of ${grouped(lag)}, a worker or the reporter may be stuck.`;
}

/**
 * @param {string} state
 * @param {string} text
 */
function showFreshness(state, text) {
  const label = element(`strong.state.${state.toLowerCase()}`, state);
  byId("freshness").replaceChildren(label, " ", text);
}

/** @param {string | false | null} text */
function showTrouble(text) {
  const notice = byId("trouble");
  notice.hidden = !text;
  if (notice.textContent !== (text || "")) notice.textContent = text || "";
}

/** @param {unknown} error */
function showFailure(error) {
  if (error instanceof Refusal && error.status === 404 && choice.at) {
    // A link to a report that is no longer held.
    showFreshness("History", "");
    const latest = element("a", "Show the latest.");
    latest.setAttribute("href", `#${encode({ ...choice, at: null })}`);
    showTrouble("This replica no longer holds that report. ");
    byId("trouble").append(latest);
    loaded = null;
    return draw();
  }
  showFreshness("Offline", "retrying");
  const cause = error instanceof Refusal ? `chh answered: ${error.message}.` : "chh does not answer.";
  showTrouble(loaded ? `${cause} What is shown may be out of date.` : cause);
}

function askForToken() {
  showFreshness("Locked", "");
  showTrouble(token && "That token was not accepted.");
  token = loaded = null;
  storage()?.removeItem("token");
  showAlerts(null);
  draw();
  queryList.hidden = byId("pause").hidden = true;
  byId("login").hidden = false;
  tokenBox.focus();
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = tokenBox.value.trim();
  tokenBox.value = "";
  storage()?.setItem("token", token);
  refresh();
});
queryList.addEventListener("change", () => go({ key: null, at: null, limit: FIRST_ROWS }));
searchBox.addEventListener("input", draw);
byId("pause").addEventListener("click", () => {
  paused = !paused;
  byId("pause").textContent = paused ? "Resume" : "Pause";
  refresh({ polling: true });
});
addEventListener("hashchange", () => {
  choice = readFragment();
  refresh();
});
refresh();
