// Signing in, calling the API, and keeping a page up to date.

import { byId, show } from "./dom.js";

const KEY = `feederflex${location.pathname}`;

export const session = { me: null };

export async function api(route, method = "GET", body = undefined) {
  let reply;
  try {
    reply = await fetch(`/api/${route}`, {
      method,
      headers: { Authorization: `Bearer ${localStorage.getItem(KEY)}`, "Content-Type": "application/json" },
      body: JSON.stringify(body),
    });
  } catch {
    throw new Error("The service cannot be reached.");
  }
  const answer = await reply.json().catch(() => null);
  if (reply.ok) return answer;
  throw Object.assign(new Error(answer?.detail ?? reply.statusText), { status: reply.status });
}

export const timeOfDay = (time) => inZone(time, { hour: "2-digit", minute: "2-digit" });
export const dayAndTime = (time) => inZone(time, { weekday: "short", hour: "2-digit", minute: "2-digit" });

const inZone = (time, parts) =>
  new Date(time).toLocaleString("en-GB", { ...parts, timeZone: session.me.timezone });

function complain(text) {
  show("problem", text);
  byId("problem").hidden = !text;
}

function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return false;
  localStorage.setItem(KEY, token);
  history.replaceState(null, "", location.pathname);
  return true;
}

// `refresh` is told whether a new step has begun.
export async function run(role, refresh) {
  takeToken();
  addEventListener("hashchange", () => takeToken() && location.reload());
  byId("sign-out").addEventListener("click", () => {
    localStorage.removeItem(KEY);
    location.reload();
  });
  let lastStep = null;
  while (localStorage.getItem(KEY)) {
    try {
      const me = (session.me = await api("me"));
      if (me.role !== role) break;
      const step = Math.floor(Date.parse(me.time) / 60000 / me.step_minutes);
      const pace = me.speed === 1 ? "" : ` · ${me.speed}× demo`;
      show("who", `${me.name} · ${dayAndTime(me.time)}${pace}`);
      await refresh(step !== lastStep);
      lastStep = step;
      byId("content").hidden = byId("sign-out").hidden = false;
      complain("");
    } catch (error) {
      if (error.status === 401) break;
      complain(`${error.message} What you see may be out of date.`);
    }
    await new Promise((resume) => setTimeout(resume, session.me?.speed > 1 ? 1000 : 5000));
  }
  byId("content").hidden = true;
  complain(`You are not signed in. Open your ${role}'s link, or ask an operator for a new one.`);
}
