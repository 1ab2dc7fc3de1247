// Changes an element into some new HTML in place, so that focus, scrolling and open details stay.

export function morph(target, html, isBeingTyped) {
  const template = document.createElement("template");
  template.innerHTML = html;
  for (const box of template.content.querySelectorAll("[data-show]")) {
    box.setAttribute("tabindex", "0");
    box.setAttribute("role", "button");
    box.closest("svg").setAttribute("role", "group");
  }
  morphChildren(target, template.content, isBeingTyped);
}

function morphChildren(target, wanted, isBeingTyped) {
  const nodes = [...wanted.childNodes];
  const ids = new Set(nodes.map((node) => node.id));
  for (const old of [...target.children]) if (old.id && !ids.has(old.id)) old.remove();
  let old = target.firstChild;
  for (const node of nodes) {
    if (old?.nodeName === node.nodeName && old.id === node.id) {
      morphNode(old, node, isBeingTyped);
      old = old.nextSibling;
    } else {
      target.insertBefore(node, old);
    }
  }
  while (old) {
    const next = old.nextSibling;
    old.remove();
    old = next;
  }
}

function morphNode(old, node, isBeingTyped) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== node.data) old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const { value } = node;
  if (!node.dataset.chart) morphChildren(old, node, isBeingTyped); // a chart stays until it is redrawn
  const isField = old.matches("input[data-sends], select[data-sends]");
  if (isField && old.value !== value && !isBeingTyped(old)) old.value = value;
}
