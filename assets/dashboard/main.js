import { ask, hasToken, Refusal, setToken } from "./api.js";
import { byId, setParts, setText } from "./dom.js";
import { explain } from "./explain.js";
import { showOverview } from "./overview.js";
import { showPlots } from "./plots.js";
import { currentView, showTable } from "./table.js";

const POLL_MS = 2000;
const TYPING_MS = 150;

let timer;
/** Counts refreshes, so that an answer which another has overtaken is dropped. */
let latest = 0;
let lastAnswer;

const setStatus = (tone, text) => setParts(byId("status"), [[tone, text]]);

function show(state, view) {
  lastAnswer = new Date();
  byId("sign-in").hidden = true;
  byId("content").hidden = false;
  document.body.classList.remove("stale");
  if (state.state === "ready") setStatus("good", "Live");
  else setStatus("warn", `The gateway is ${state.state}`);
  showOverview(state);
  showPlots(state.history);
  showTable(view, state.list);
}

function showAway(error) {
  document.body.classList.add("stale");
  const what =
    error instanceof Refusal ? `The gateway says: ${error.message}` : "The gateway does not answer";
  setStatus("bad", lastAnswer ? `${what}. Last updated ${lastAnswer.toLocaleTimeString()}` : what);
}

function askForToken() {
  setStatus("muted", "Locked");
  setText(byId("summary"), "");
  setText(byId("refused"), hasToken() ? "The gateway refused that token." : "");
  setToken("");
  byId("content").hidden = true;
  byId("sign-in").hidden = false;
  byId("token").focus();
}

function refreshIn(ms) {
  clearTimeout(timer);
  timer = setTimeout(refresh, ms);
}

async function refresh() {
  if (document.hidden) return;
  const turn = ++latest;
  const view = currentView();
  const answer = await ask("dashboard/state", { view, filter: byId("filter").value }).catch((error) => error);
  if (turn !== latest) return;
  if (answer instanceof Refusal && answer.status === 401) return askForToken();
  refreshIn(POLL_MS);
  if (answer instanceof Error) showAway(answer);
  else show(answer, view);
}

function onSubmit(id, act) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    act();
  });
}

onSubmit("explain", explain);
onSubmit("sign-in", () => {
  setToken(byId("token").value);
  byId("token").value = "";
  refreshIn(0);
});
byId("filter").addEventListener("input", () => refreshIn(TYPING_MS));
document.addEventListener("visibilitychange", () => refreshIn(0));
window.addEventListener("hashchange", () => refreshIn(0));
refreshIn(0);
