// A report as elements. `view` holds the report, its history and the user's choices;
// `go` changes those choices.

import { chart } from "./chart.js";
import { button, element, untrusted } from "./dom.js";
import { amount, exactPercent, exactWeight, grouped, percent, shortWeight, span, weight } from "./format.js";
import { heaviest, inTreeOrder } from "./tree.js";

const UNPROVEN = "The top list is not proven: an unlisted key may outweigh a listed one.";

/** @param {QueryReport} report */
const atOf = (report) => report.window?.start ?? report.emitted_at;

/**
 * @param {View} view
 * @param {Go} go
 */
export function overview(view, go) {
  const { report, points } = view;
  const place = points.findIndex((point) => point.at === atOf(report));
  /**
   * @param {string} name
   * @param {Point | undefined} point
   */
  const step = (name, point) => button("button", name, point && (() => go({ at: point.at })), name);
  const ignored = Object.entries(report.ignored).filter(([, count]) => count > 0);
  const floor = report.min_weight ? ` and at least ${weight(report.min_weight, report)}` : "";
  /** @param {number | undefined} count */
  const top = (count) => (count ? ` or in the top ${count}` : "");
  return [
    element(
      "div.heading",
      element("h2", span(report), report.window && element("span.tag", report.final ? "final" : "interim")),
      element(
        "nav",
        step("Earlier", points[place - 1]),
        step("Later", points[place + 1]),
        button("button", "Latest", view.at && (() => go({ at: null })), "Latest"),
      ),
    ),
    element(
      "p.summary",
      element("strong", weight(report.records, {})),
      report.weight && [", ", element("strong", weight(report.total, report))],
      `. Each ${report.primary} above ${exactPercent(report.primary_threshold)}${top(report.top)}${floor}, `,
      `and its ${report.secondary} above ${exactPercent(report.secondary_threshold)}${top(report.secondary_top)}.`,
    ),
    ignored.length > 0 &&
      element(
        "p.faint",
        "Not counted since the query began: ",
        ignored.map(([why, count]) => `${grouped(count)} ${why}`).join(", "),
      ),
    !report.complete && element("p.notice.alarm", "Incomplete: the guarantees do not hold for this report."),
    report.warnings.map((warning) => element("p.notice", untrusted(warning))),
    points.length > 1 &&
      timeline(view, go, report.window ? "Total by window" : "Total by report", {
        measure: (point) => point.total,
        label: (total) => weight(total, report),
      }),
  ];
}

/**
 * @param {View} view
 * @param {Go} go
 */
export function hitters(view, go) {
  const { report, key, search, limit } = view;
  /** @param {Entry} entry */
  const matches = ({ key }) => key.toLowerCase().includes(search.toLowerCase());
  const found = inTreeOrder(
    report.heavy_hitters.filter((hitter) => hitter.key === key || matches(hitter) || hitter.correlated.some(matches)),
  );
  const shown = found.filter((hitter, rank) => rank < limit || hitter.key === key);
  const unlisted = key !== null && !found.some((hitter) => hitter.key === key);
  const visible = shown.flatMap((hitter) => [hitter, ...(hitter.key === key ? inTreeOrder(hitter.correlated) : [])]);
  /**
   * @param {boolean} applies
   * @param {string} text
   */
  const footnote = (applies, text) => applies && element("p.faint.footnote", text);
  const changes = report.heavy_hitters.some((hitter) => hitter.trend);
  return [
    headings(report.primary, report, changes, element("span.top", `top ${report.secondary}`)),
    unlisted && openable(key, [keyCell({ key }), element("span.unlisted", "not listed in this report")], null, view, go),
    shown.map((hitter) => openable(hitter.key, cells(keyCell(hitter), hitter, report), hitter, view, go)),
    !found.length && element("p.empty", search ? "No listed key matches." : `No ${report.primary} is that heavy.`),
    more("hitters", found.length - shown.length, () => go({ limit: limit * 4 })),
    !search && rest("all others", report.remainder, report),
    footnote(visible.some((entry) => mark(entry) === "? "), "? may be just below its threshold"),
    footnote(visible.some((entry) => entry.below_threshold), "* is below its threshold, and fills the top list"),
    footnote(visible.some((entry) => entry.holds), "“own” is the share less that of the listed keys within it"),
    footnote(report.top_certain === false, UNPROVEN),
  ];
}

/**
 * @param {string} key
 * @param {Child} cells
 * @param {Hitter | null} hitter
 * @param {View} view
 * @param {Go} go
 */
function openable(key, cells, hitter, view, go) {
  const open = key === view.key;
  const top = hitter && topPair(hitter);
  const row = button("button.row", `key ${key}`, () => go({ key: open ? null : key }), cells, top);
  row.setAttribute("aria-expanded", String(open));
  return element("div.hitter", row, open && detail(hitter, view, go));
}

/** @param {Hitter} hitter */
const nonePaired = (hitter) => (hitter.correlated_partial ? "none is known" : "none stands out");

/** @param {Hitter} hitter */
function topPair(hitter) {
  const pair = heaviest(hitter.correlated);
  if (!pair) return element("span.top", nonePaired(hitter));
  return element("span.top", untrusted(pair.key), element("span", percent(pair.share)));
}

/**
 * @param {Hitter | null} hitter
 * @param {View} view
 * @param {Go} go
 */
function detail(hitter, view, go) {
  const { report, points } = view;
  const hasDistinct = points.some((point) => point.hitter?.distinct);
  return element(
    "div.detail",
    hitter && element("div", pairs(hitter, view, go), facts(hitter, report)),
    element(
      "div",
      timeline(view, go, "Share of the total", {
        measure: (point) => point.hitter?.share ?? null,
        label: percent,
      }),
      hasDistinct &&
        timeline(view, go, `Distinct ${report.secondary}`, {
          measure: (point) => point.hitter?.distinct?.estimate ?? null,
          label: grouped,
        }),
    ),
  );
}

/**
 * @param {Hitter} hitter
 * @param {View} view
 * @param {Go} go
 */
function pairs(hitter, { report, limit }, go) {
  const shown = inTreeOrder(hitter.correlated).slice(0, limit);
  return element(
    "div.pairs",
    headings(report.secondary, report, false),
    shown.map((pair) => element("div.row.pair", cells(keyCell(pair), pair, report))),
    more("pairs", hitter.correlated.length - shown.length, () => go({ limit: limit * 4 })),
    rest(shown.length ? "others" : nonePaired(hitter), hitter.remainder, report),
    hitter.correlated_partial && element("p.faint", "This key is too light to know all that stands out in it."),
    hitter.top_certain === false && element("p.faint", UNPROVEN),
  );
}

/**
 * @param {Hitter} hitter
 * @param {QueryReport} report
 */
function facts({ count, max_count, own, distinct, stats }, report) {
  /** @param {number} coverage */
  const caveat = (coverage) =>
    coverage < 1 ? ` Seen in ${Math.floor(coverage * 1000) / 10}% of the key's weight or more.` : " May miss some of the key's records.";
  /**
   * @param {string} name
   * @param {string} text
   * @param {Coverage} [seen]
   */
  const fact = (name, text, seen) => [
    element("dt", name),
    element("dd", text, seen?.partial && element("span.faint", caveat(seen.coverage))),
  ];
  /**
   * @param {number} low
   * @param {number} high
   */
  const range = (low, high) => (low === high ? grouped(low) : `${grouped(low)} to ${grouped(high)}`);
  /** @param {Stats} stats */
  const spread = ({ field, mean, variance, min, p50, p90, p99, max }) =>
    Object.entries({ mean, sd: Math.sqrt(variance), min, p50, p90, p99, max })
      .map(([name, value]) => `${name} ${amount(value, field)}`.replaceAll(" ", "\u00a0"))
      .join(", ");
  /** @param {Distinct} distinct */
  const estimate = ({ estimate, lower, upper, partial }) => {
    if (partial) return `at least ${grouped(lower)}, at most ${grouped(upper)}`;
    return lower === upper ? grouped(estimate) : `about ${grouped(estimate)} (${range(lower, upper)})`;
  };
  /** @param {{ count: number, max_count: number }} entry */
  const bounds = ({ count, max_count }) => {
    const [least, most] = [count, max_count].map((value) => exactWeight(value, report));
    return `${count === max_count ? `exactly ${least}` : `${least} to ${most}`} ${report.weight ?? "records"}`;
  };
  return element(
    "dl.facts",
    fact("Weight", bounds({ count, max_count })),
    own && own.count !== count && fact("Own weight", bounds(own)),
    distinct && fact(`Distinct ${report.secondary}`, estimate(distinct), distinct),
    stats && fact(`${stats.field} per record`, spread(stats), stats),
  );
}

/**
 * @param {View} view
 * @param {Go} go
 * @param {string} title
 * @param {Scale} scale
 */
function timeline({ report, points }, go, title, scale) {
  return chart({ title, points, shownAt: atOf(report), show: (at) => go({ at }), ...scale });
}

/**
 * @param {string} field
 * @param {QueryReport} report
 * @param {boolean} changes
 * @param {...Child} others
 */
function headings(field, report, changes, ...others) {
  return element(
    "div.row.headings",
    element("span.key", field),
    others,
    element("span.weight", report.weight ?? "records"),
    element("span.share", "share"),
    changes && element("span.change", "change"),
  );
}

/** @param {{ key: string, own?: Bounds, depth?: number, holds?: boolean }} entry */
function keyCell({ key, own, depth, holds }) {
  const ownShare = holds && own && element("span.own", `own ${percent(own.share)}`);
  const cell = element(depth ? "span.key.within" : "span.key", untrusted(key), ownShare);
  if (depth) cell.style.setProperty("--depth", String(depth));
  return cell;
}

/**
 * What goes before a share that is not sure to be above its threshold.
 * @param {Partial<Entry>} entry
 */
const mark = ({ certain, below_threshold }) => (below_threshold ? "* " : certain === false && "? ");

/**
 * @param {HTMLElement} name
 * @param {Bounds & Partial<Entry>} entry
 * @param {QueryReport} report
 */
function cells(name, entry, report) {
  const { count, max_count, share, trend } = entry;
  const error = max_count - count;
  const doubt = count ? Math.min((share * error) / count, 1 - share) : 0;
  const [sure, possible] = [element("span.sure"), element("span.possible")];
  sure.style.width = `${100 * share}%`;
  possible.style.width = `${100 * doubt}%`;
  const figure = element(
    "span.weight",
    shortWeight(count, report),
    error > 0 && element("small", `+${shortWeight(error, report)}`),
  );
  figure.title = `At least ${exactWeight(count, report)}, at most ${exactWeight(max_count, report)}`;
  return [
    name,
    figure,
    element("span.share", mark(entry), percent(share)),
    trend && element("span.change", change(trend)),
    element("span.bar", sure, possible),
  ];
}

/** @param {Trend} trend */
function change(trend) {
  if (trend.new) return element("span.tag.new", "new");
  const points = 100 * trend.share_change;
  if (Math.abs(points) < 0.05) return element("span.faint", "steady");
  return `${points > 0 ? "+" : "−"}${Math.abs(points).toFixed(1)} pt`;
}

/**
 * @param {string} name
 * @param {Bounds} remainder
 * @param {QueryReport} report
 */
function rest(name, remainder, report) {
  return remainder.max_count > 0 && element("div.row.rest", cells(element("span.key", name), remainder, report));
}

/**
 * @param {string} name
 * @param {number} hidden
 * @param {() => void} action
 */
function more(name, hidden, action) {
  return hidden > 0 && button("button.more", `more ${name}`, action, `Show more (${grouped(hidden)} left)`);
}
