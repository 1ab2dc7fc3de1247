const hover = document.getElementById("hover");
function show(event) {
  const mark = event.target.closest("figure path[aria-label], .network g[aria-label]");
  hover.hidden = !mark;
  if (!mark) return;
  hover.textContent = mark.getAttribute("aria-label");
  hover.style.left = Math.max(0, Math.min(event.clientX + 12, innerWidth - hover.offsetWidth - 8)) + "px";
  hover.style.top = Math.max(0, event.clientY - hover.offsetHeight - 10) + "px";
}
addEventListener("pointermove", show);
addEventListener("pointerdown", show);
addEventListener("scroll", () => { hover.hidden = true; });
