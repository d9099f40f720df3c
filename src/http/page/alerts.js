// The firing alerts and the last resolved ones, as elements.

import { button, element, untrusted } from "./dom.js";
import { clock, day, percent } from "./format.js";
import { heaviest } from "./tree.js";

const FIRST_FIRING = 8;
const FIRST_RESOLVED = 3;

/**
 * `go` opens an alert's key in its query, and `showAll` lifts the limit on rows.
 * @param {AlertLog} log
 * @param {{ all: boolean, showAll: () => void, go: Go }} controls
 */
export function alerts({ rules, firing, resolved }, { all, showAll, go }) {
  const shown = [
    ...firing.slice(0, all ? undefined : FIRST_FIRING),
    ...resolved.slice(0, all ? undefined : FIRST_RESOLVED),
  ];
  const hidden = firing.length + resolved.length - shown.length;
  const watching = `No alert is firing. Rules: ${rules.map(({ name, when }) => `${name} (${when})`).join(", ")}.`;
  return [
    firing.length ? element("h2", `${firing.length} firing`) : element("p.faint", watching),
    shown.map((event) => row(event, go)),
    hidden > 0 && button("button.more", "more alerts", showAll, `Show ${hidden} more`),
  ];
}

/**
 * @param {AlertEvent} event
 * @param {Go} go
 */
function row(event, go) {
  const isCap = event.suppressed !== undefined;
  const open = () => go({ query: event.query, key: isCap ? null : event.key, at: null });
  const node = button(
    `button.alert.${event.status}`,
    `alert ${event.id}`,
    open,
    element("span.tag", event.status),
    element("strong", event.alert),
    element("span.subject", isCap ? `At its cap: ${event.suppressed} more keys had no alert` : untrusted(event.key)),
    element("span.faint", event.status === "firing" && figures(event), element("span.time", times(event))),
  );
  node.title = event.when;
  return node;
}

/** @param {AlertEvent} event */
function figures({ hitter }) {
  const top = hitter && heaviest(hitter.correlated);
  return hitter && element("span", `fired at ${percent(hitter.share)}`, top && [", top ", untrusted(top.key)], " · ");
}

/** @param {AlertEvent} event */
function times({ status, fired_at, emitted_at }) {
  const start = `${day(fired_at)} ${clock(fired_at)}`;
  return status === "firing" ? `since ${start} UTC` : `${start} to ${clock(emitted_at)} UTC`;
}
