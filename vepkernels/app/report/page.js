// In an MNE report, T hides every section. That is no use where all of them are ours, and in a
// list it is the start of a name.
addEventListener("keydown", (event) => {
  const isOurs = !document.querySelector("#content > .accordion-item:not(:has(.vk-section))");
  if (event.code === "KeyT" && (isOurs || event.target.closest(".vk-section"))) event.stopPropagation();
}, { capture: true });

// Nothing can be unfolded on paper.
addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll(".vk-section details:not([open])");
  folded.forEach((one) => (one.open = true));
  addEventListener("afterprint", () => folded.forEach((one) => (one.open = false)), { once: true });
});
