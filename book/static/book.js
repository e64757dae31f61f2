// Say so above anything that is too wide for the screen, since a phone shows no scroll bar.
function markScrolling() {
  document.querySelectorAll("article .scroll-cue").forEach(cue => cue.remove());
  for (const box of document.querySelectorAll("article :is(div, table, mjx-container, dt, pre)")) {
    const mayScroll = ["auto", "scroll"].includes(getComputedStyle(box).overflowX);
    if (mayScroll && box.scrollWidth > box.clientWidth + 2 && box.clientWidth) {
      const cue = document.createElement("small");
      cue.className = "scroll-cue";
      cue.textContent = "Scroll sideways for more →";
      box.before(cue);
    }
  }
}

addEventListener("load", () => {
  markScrolling();
  window.MathJax?.startup?.promise?.then(markScrolling);
});
addEventListener("resize", markScrolling);
document.addEventListener("toggle", markScrolling, true);
