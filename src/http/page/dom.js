// Building elements. Strings only ever become text nodes, so no key can become markup.

/** `tag` may carry classes, as in "p.notice.alarm". Children that are false or null are left out. */
export function element(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  if (classes.length) node.classList.add(...classes);
  node.append(...children.flat().filter(Boolean));
  return node;
}

/** `name` lets the button that replaces this one take over the focus. Without an action it is disabled. */
export function button(tag, name, action, ...children) {
  const node = element(tag, ...children);
  node.dataset.name = name;
  node.disabled = !action;
  if (action) node.addEventListener("click", action);
  return node;
}

export function replaceContent(parent, children) {
  const focused = document.activeElement?.dataset.name;
  parent.replaceChildren(...children.flat().filter(Boolean));
  for (const node of parent.querySelectorAll("button")) {
    if (node.dataset.name === focused) node.focus({ preventScroll: true });
  }
}

// What could reorder a line or hide in it: controls, format characters, separators and fillers.
const INVISIBLE = /([\p{Cc}\p{Cf}\p{Zl}\p{Zp}\u034f\u115f\u1160\u3164\uffa0])/u;

/** Text from the data, isolated from its neighbours and with invisible characters spelled out. */
export function untrusted(text) {
  const spelled = (character) => element("span.escape", `\\u{${character.codePointAt(0).toString(16)}}`);
  const pieces = text.split(INVISIBLE).map((piece, index) => (index % 2 ? spelled(piece) : piece));
  const node = element("bdi", pieces);
  node.dir = "ltr";
  return node;
}
