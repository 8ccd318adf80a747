// Views are plain trees, patched into the page so that focus, scrolling and a half-made tap
// survive each refresh. Text only ever becomes a text node, so a name cannot become markup.

const SVG = "http://www.w3.org/2000/svg";
const previous = new WeakMap();

export function h(tag, attributes, ...children) {
  const shown = children.flat(Infinity).filter((child) => child || child === 0);
  return { tag, attributes: attributes ?? {}, children: shown };
}

export function show(element, ...children) {
  patchChildren(element, h("", null, ...children).children);
}

// Draws, and leaves the keyboard where it was, or on the nearest part that is still there.
export function keepingFocus(draw) {
  const around = [];
  for (let node = document.activeElement; node && node !== document.body; node = node.parentElement) around.push(node);
  draw();
  const heir = around.find((node) => node.isConnected && !node.disabled);
  if (heir && heir !== document.activeElement) focus(heir);
}

export function focus(element) {
  if (element.tabIndex < 0) element.tabIndex = -1;
  element.focus({ preventScroll: true });
}

function patchChildren(parent, trees) {
  const spare = new Map();
  for (const node of parent.childNodes) {
    const name = nameOf(previous.get(node));
    if (!spare.has(name)) spare.set(name, []);
    spare.get(name).push(node);
  }
  const nodes = trees.map((tree) => {
    const node = spare.get(nameOf(tree))?.shift() ?? create(parent, tree);
    patch(node, tree);
    return node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function nameOf(tree) {
  if (tree === undefined) return "";
  return tree.tag ? `${tree.tag} ${tree.attributes["data-key"] ?? ""}` : "#text";
}

function create(parent, tree) {
  if (!tree.tag) return document.createTextNode("");
  const isSvg = tree.tag === "svg" || parent.namespaceURI === SVG;
  return isSvg ? document.createElementNS(SVG, tree.tag) : document.createElement(tree.tag);
}

function patch(node, tree) {
  const before = previous.get(node);
  previous.set(node, tree);
  if (!tree.tag) {
    if (before !== tree) node.data = tree;
    return;
  }
  const old = before?.attributes ?? {};
  for (const name of Object.keys({ ...old, ...tree.attributes })) {
    const value = tree.attributes[name];
    if (value === old[name]) continue;
    if (value === undefined || value === null || value === false) node.removeAttribute(name);
    else node.setAttribute(name, value === true ? "" : value);
  }
  patchChildren(node, tree.children);
}
