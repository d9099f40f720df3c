// Building elements. Strings only ever become text nodes, so no key can become markup.

/**
 * @param {Child} child
 * @returns {(Node | string)[]}
 */
function present(child) {
  if (Array.isArray(child)) return child.flatMap(present);
  return child ? [child] : [];
}

/**
 * `tag` may carry classes, as in "p.notice.alarm". Children that are false or null are left out.
 * @param {string} tag
 * @param {...Child} children
 */
export function element(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  if (classes.length) node.classList.add(...classes);
  node.append(...present(children));
  return node;
}

/**
 * `name` lets the button that replaces this one take over the focus. Without an action it is disabled.
 * @param {string} tag
 * @param {string} name
 * @param {(() => void) | "" | null | undefined} action
 * @param {...Child} children
 */
export function button(tag, name, action, ...children) {
  const node = /** @type {HTMLButtonElement} */ (element(tag, ...children));
  node.dataset.name = name;
  node.disabled = !action;
  if (action) node.addEventListener("click", action);
  return node;
}

/**
 * @param {HTMLElement} parent
 * @param {Child} children
 */
export function replaceContent(parent, children) {
  const focused = document.activeElement?.getAttribute("data-name");
  parent.replaceChildren(...present(children));
  for (const node of parent.querySelectorAll("button")) {
    if (node.dataset.name === focused) node.focus({ preventScroll: true });
  }
}

// What could reorder a line or hide in it: controls, format characters, separators and fillers.
const INVISIBLE = /([\p{Cc}\p{Cf}\p{Zl}\p{Zp}\u115f\u1160\u3164\uffa0]|\u034f)/u;

/**
 * Text from the data, isolated from its neighbours and with invisible characters spelled out.
 * @param {string} text
 */
export function untrusted(text) {
  /** @param {string} character */
  const spelled = (character) => element("span.escape", `\\u{${character.codePointAt(0)?.toString(16)}}`);
  const pieces = text.split(INVISIBLE).map((piece, index) => (index % 2 ? spelled(piece) : piece));
  const node = element("bdi", pieces);
  node.dir = "ltr";
  return node;
}
