// The server. The token travels in a header, so it stays out of the address bar and the history.

const KEY = "sojourn.token";
const RECONNECT_MS = 2000;

export class HttpError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const token = {
  get: () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY),
  set: (secret, remember) => (remember ? localStorage : sessionStorage).setItem(KEY, secret),
  clear: () => [sessionStorage, localStorage].forEach((storage) => storage.removeItem(KEY)),
};

async function call(path, query, { headers = {}, ...options } = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  if (token.get()) headers.Authorization = `Bearer ${encodeURIComponent(token.get())}`;
  const response = await fetch(`${path}?${new URLSearchParams(given)}`, { ...options, headers });
  if (response.ok) return response;
  const reply = await response.json().catch(() => ({}));
  throw new HttpError(response.status, reply.error ?? `the server answered ${response.status}`);
}

export const get = async (path, query = {}) => (await call(path, query)).json();

export async function sendFeedback(record) {
  const options = { method: "POST", body: JSON.stringify(record), headers: { "Content-Type": "application/json" } };
  return (await (await call("v1/feedback", {}, options)).json()).status;
}

/** Calls `onEvent` on connecting and at every event, since the page reads its view afresh. Returns how to stop. */
export function listen(user, onEvent, onConnection) {
  const control = new AbortController();
  const { signal } = control;
  (async () => {
    while (!signal.aborted) {
      try {
        const reader = (await call("v1/events", { u: user }, { signal })).body.getReader();
        onConnection(true);
        while (!(await reader.read()).done) onEvent();
      } catch (error) {
        if (error.status === 401) onEvent();
      }
      if (!signal.aborted) onConnection(false);
      await new Promise((resolve) => setTimeout(resolve, RECONNECT_MS));
    }
  })();
  return () => control.abort();
}
