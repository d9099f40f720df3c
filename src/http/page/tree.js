// Lists whose entries may lie in one another, as those of a hierarchy do.

// No hierarchy has more levels. A report from elsewhere that claims more is drawn flatter.
const DEEPEST = 8;

/**
 * Each entry after its `parent`, with its `depth`, and with `holds` if others lie in it.
 * @template {Entry} T
 * @param {T[]} entries
 */
export function inTreeOrder(entries) {
  /** @type {Map<string | undefined, T>} */
  const byKey = new Map(entries.map((entry) => [entry.key, entry]));
  /** @type {Map<T | undefined, T[]>} */
  const children = new Map();
  for (const entry of entries) {
    /** @type {T | undefined} */
    let above = entry;
    for (let steps = 0; above && steps < DEEPEST; steps++) above = byKey.get(above.parent);
    const parent = above ? undefined : byKey.get(entry.parent);
    if (!children.has(parent)) children.set(parent, []);
    children.get(parent)?.push(entry);
  }
  /**
   * @param {T | undefined} parent
   * @param {number} depth
   * @returns {(T & { depth: number, holds: boolean })[]}
   */
  const beneath = (parent, depth) =>
    (children.get(parent) ?? []).flatMap((entry) => [
      { ...entry, depth, holds: children.has(entry) },
      ...beneath(entry, depth + 1),
    ]);
  return beneath(undefined, 0);
}

/**
 * The secondary with the most weight of its own, and not a wide node that only holds it.
 * @param {Entry[]} pairs
 * @returns {Entry | undefined}
 */
export function heaviest(pairs) {
  /** @param {Entry} pair */
  const own = (pair) => (pair.own ?? pair).count;
  return pairs.reduce((best, pair) => (own(pair) > own(best) ? pair : best), pairs[0]);
}
