// A report as elements. `view` holds the report, its history and the user's choices;
// `go` changes those choices.

import { chart } from "./chart.js";
import { button, element, untrusted } from "./dom.js";
import { amount, exactPercent, exactWeight, grouped, percent, shortWeight, span, weight } from "./format.js";


const atOf = (report) => report.window?.start ?? report.emitted_at;

export function overview(view, go) {
  const { report, points } = view;
  const place = points.findIndex((point) => point.at === atOf(report));
  const step = (name, point) => button("button", name, point && (() => go({ at: point.at })), name);
  const ignored = Object.entries(report.ignored).filter(([, count]) => count > 0);
  const floor = report.min_weight ? ` and at least ${weight(report.min_weight, report)}` : "";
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
      `. Each ${report.primary} above ${exactPercent(report.primary_threshold)}${floor}, `,
      `and its ${report.secondary} above ${exactPercent(report.secondary_threshold)}.`,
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

export function hitters(view, go) {
  const { report, key, search, limit } = view;
  const matches = ({ key }) => key.toLowerCase().includes(search.toLowerCase());
  const found = report.heavy_hitters.filter(
    (hitter) => hitter.key === key || matches(hitter) || hitter.correlated.some(matches),
  );
  const shown = found.filter((hitter, rank) => rank < limit || hitter.key === key);
  const unlisted = key !== null && !found.some((hitter) => hitter.key === key);
  const inDoubt = (entry) => !entry.certain || entry.correlated?.some(inDoubt);
  const changes = report.heavy_hitters.some((hitter) => hitter.trend);
  return [
    headings(report.primary, report, changes, element("span.top", `top ${report.secondary}`)),
    unlisted && openable(key, [keyCell(key), element("span.unlisted", "not listed in this report")], null, view, go),
    shown.map((hitter) => openable(hitter.key, cells(keyCell(hitter.key), hitter, report), hitter, view, go)),
    !found.length && element("p.empty", search ? "No listed key matches." : `No ${report.primary} is that heavy.`),
    more("hitters", found.length - shown.length, () => go({ limit: limit * 4 })),
    !search && rest("all others", report.remainder, report),
    shown.some(inDoubt) && element("p.faint.footnote", "? may be just below its threshold"),
  ];
}

function openable(key, cells, hitter, view, go) {
  const open = key === view.key;
  const top = hitter && topPair(hitter.correlated[0]);
  const row = button("button.row", `key ${key}`, () => go({ key: open ? null : key }), cells, top);
  row.setAttribute("aria-expanded", open);
  return element("div.hitter", row, open && detail(hitter, view, go));
}

function topPair(pair) {
  if (!pair) return element("span.top", "none stands out");
  return element("span.top", untrusted(pair.key), element("span", percent(pair.share)));
}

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

function pairs(hitter, { report, limit }, go) {
  const shown = hitter.correlated.slice(0, limit);
  return element(
    "div.pairs",
    headings(report.secondary, report, false),
    shown.map((pair) => element("div.row.pair", cells(keyCell(pair.key), pair, report))),
    more("pairs", hitter.correlated.length - shown.length, () => go({ limit: limit * 4 })),
    rest(shown.length ? "others" : "none stands out", hitter.remainder, report),
  );
}

function facts({ count, max_count, distinct, stats }, report) {
  const caveat = (coverage) =>
    coverage < 1 ? ` Seen in ${Math.floor(coverage * 1000) / 10}% of the key's weight or more.` : " May miss some of the key's records.";
  const fact = (name, text, { partial, coverage } = {}) => [
    element("dt", name),
    element("dd", text, partial && element("span.faint", caveat(coverage))),
  ];
  const range = (low, high) => (low === high ? grouped(low) : `${grouped(low)} to ${grouped(high)}`);
  const spread = ({ field, mean, variance, min, p50, p90, p99, max }) =>
    Object.entries({ mean, sd: Math.sqrt(variance), min, p50, p90, p99, max })
      .map(([name, value]) => `${name} ${amount(value, field)}`.replaceAll(" ", "\u00a0"))
      .join(", ");
  const estimate = ({ estimate, lower, upper, partial }) => {
    if (partial) return `at least ${grouped(lower)}, at most ${grouped(upper)}`;
    return lower === upper ? grouped(estimate) : `about ${grouped(estimate)} (${range(lower, upper)})`;
  };
  const [least, most] = [count, max_count].map((value) => exactWeight(value, report));
  const bounds = count === max_count ? `exactly ${least}` : `${least} to ${most}`;
  return element(
    "dl.facts",
    fact("Weight", `${bounds} ${report.weight ?? "records"}`),
    distinct && fact(`Distinct ${report.secondary}`, estimate(distinct), distinct),
    stats && fact(`${stats.field} per record`, spread(stats), stats),
  );
}

function timeline({ report, points }, go, title, scale) {
  return chart({ title, points, shownAt: atOf(report), show: (at) => go({ at }), ...scale });
}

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

const keyCell = (key) => element("span.key", untrusted(key));

function cells(name, { count, max_count, share, certain, trend }, report) {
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
    element("span.share", certain === false && "? ", percent(share)),
    trend && element("span.change", change(trend)),
    element("span.bar", sure, possible),
  ];
}

function change(trend) {
  if (trend.new) return element("span.tag.new", "new");
  const points = 100 * trend.share_change;
  if (Math.abs(points) < 0.05) return element("span.faint", "steady");
  return `${points > 0 ? "+" : "−"}${Math.abs(points).toFixed(1)} pt`;
}

function rest(name, remainder, report) {
  return remainder.max_count > 0 && element("div.row.rest", cells(element("span.key", name), remainder, report));
}

function more(name, hidden, action) {
  return hidden > 0 && button("button.more", `more ${name}`, action, `Show more (${grouped(hidden)} left)`);
}
