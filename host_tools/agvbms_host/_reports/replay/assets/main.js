// Shows the log that the address names, and unpacks each log when it is first shown.

async function showChosenLog() {
  const sections = [...document.querySelectorAll(".log")];
  const chosen = sections.find((section) => section.dataset.anchor === location.hash) ?? sections[0];
  for (const section of sections) section.hidden = section !== chosen;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === chosen.dataset.anchor ? "true" : null;
  }
  const payload = chosen.querySelector(".payload");
  if (!payload) return;
  payload.remove();
  new LogView(chosen, await unpackLog(payload.textContent));
}

addEventListener("hashchange", showChosenLog);
showChosenLog();
