// A column for each recent report. Clicking one shows that report.

import { button, element } from "./dom.js";
import { clock, day, span } from "./format.js";

/**
 * `measure` gives a point's height, or null for none, and `label` puts that into words.
 * @param {Scale & { title: string, points: Point[], shownAt: string, show: (at: string) => void }} options
 */
export function chart({ title, points, shownAt, measure, label, show }) {
  const peak = Math.max(0, ...points.map((point) => measure(point) ?? 0));
  const columns = points.map((point, index) => {
    const value = measure(point);
    const fill = element("span");
    fill.style.height = `${peak ? (100 * (value ?? 0)) / peak : 0}%`;
    const column = button("button.column", `${title} ${point.at}`, () => show(point.at), fill);
    column.title = `${span(point)}: ${value === null ? "not listed" : label(value)}`;
    // The keyboard has the Earlier and Later buttons.
    column.tabIndex = -1;
    const before = points[index - 1]?.window;
    column.classList.toggle("after-gap", before ? Date.parse(before.end) < Date.parse(point.at) : false);
    column.classList.toggle("absent", value === null);
    column.classList.toggle("interim", Boolean(point.window) && !point.final);
    column.classList.toggle("incomplete", !point.complete);
    column.classList.toggle("shown", point.at === shownAt);
    return column;
  });
  const ends = points.length ? [points[0].at, points[points.length - 1].at] : [];
  /** @param {string} at */
  const tick = (at) => (day(ends[0]) === day(ends[1]) ? clock(at) : `${day(at)} ${clock(at)}`);
  return element(
    "figure.chart",
    element("figcaption", element("span", title), peak > 0 && element("span", `peak ${label(peak)}`)),
    element("div.columns", columns),
    element("div.axis", ends.map((at) => element("span", tick(at)))),
  );
}
