// An explorable is a slider over frames that the build has already drawn.
document.addEventListener("input", (event) => {
  const explorable = event.target.closest(".explorable");
  if (!explorable) return;
  explorable.querySelectorAll("img").forEach((frame, k) => {
    frame.hidden = k !== event.target.valueAsNumber;
    if (!frame.hidden) explorable.querySelector("output").value = frame.dataset.name;
  });
});
