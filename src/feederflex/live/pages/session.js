// Signing in, calling the API, and keeping a page up to date.

import { byId, element, show } from "./dom.js";

const KEY = `feederflex${location.pathname}`;

export const session = { me: null };
export const token = () => localStorage.getItem(KEY);
export const signIn = (secret) => localStorage.setItem(KEY, secret);

// `farewell` is shown in place of the advice on signing in.
export function signOut(farewell = "") {
  localStorage.removeItem(KEY);
  sessionStorage.setItem(KEY, farewell);
  dispatchEvent(new Event("signout"));
  location.reload();
}

async function ask(route, method = "GET", body = undefined) {
  if (!token()) throw Object.assign(new Error("You are not signed in."), { status: 401 });
  let reply;
  try {
    reply = await fetch(`/api/${route}`, {
      method,
      headers: { Authorization: `Bearer ${token()}`, "Content-Type": "application/json" },
      body: JSON.stringify(body),
    });
  } catch {
    throw new Error(navigator.onLine ? "The service cannot be reached." : "You are offline.");
  }
  if (reply.ok) return reply;
  const answer = await reply.json().catch(() => null);
  throw Object.assign(new Error(answer?.detail ?? reply.statusText), { status: reply.status });
}

export const api = async (...request) => (await ask(...request)).json().catch(() => null);

// A plain link could not carry the token.
export async function download(route) {
  const reply = await ask(route);
  const href = URL.createObjectURL(await reply.blob());
  const [, name] = reply.headers.get("Content-Disposition").match(/filename="(.*)"/);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

export const timeOfDay = (time) => inZone(time, { hour: "2-digit", minute: "2-digit" });
export const dayAndTime = (time) => inZone(time, { weekday: "short", hour: "2-digit", minute: "2-digit" });

const inZone = (time, parts) =>
  new Date(time).toLocaleString("en-GB", { ...parts, timeZone: session.me.timezone });

// Between a moment and "2026-01-05T07:00" in the service's zone, which need not be the phone's.
export const asLocal = (time) =>
  new Date(time).toLocaleString("sv-SE", { timeZone: session.me.timezone }).slice(0, 16).replace(" ", "T");

export function fromLocal(text) {
  const wall = Date.parse(`${text}Z`);
  const offset = (time) => Date.parse(`${asLocal(time)}Z`) - time;
  return new Date(wall - offset(wall - offset(wall))).toISOString();
}

function complain(text) {
  show("problem", text);
  byId("problem").hidden = !text;
}

function takeToken() {
  const secret = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!secret) return false;
  signIn(secret);
  history.replaceState(null, "", location.pathname);
  return true;
}

// `refresh` is told whether a new step has begun. This ends when nobody is signed in.
export async function run(role, refresh) {
  takeToken();
  addEventListener("hashchange", () => takeToken() && location.reload());
  byId("sign-out").addEventListener("click", () => signOut());
  // Taken now, since the page that signs out may end its loop before it reloads.
  const farewell = sessionStorage.getItem(KEY);
  sessionStorage.removeItem(KEY);
  let lastStep = null;
  while (token()) {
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
      complain(`${error.message} ${session.me ? "What you see may be out of date." : "This page will keep trying."}`);
    }
    await new Promise((resume) => setTimeout(resume, session.me?.speed > 1 ? 1000 : 5000));
  }
  byId("content").hidden = true;
  const advice = `You are not signed in. Open your ${role}'s link, or ask an operator for a new one.`;
  complain(farewell || advice);
}
