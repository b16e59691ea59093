// Calls to the service. Paths are relative to the page, and so to its model.

const KEY = "modeshift-read-key";

export const root = new URL("..", import.meta.url);

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

// A browser that blocks storage throws on any use of it. The key then lasts as long as the page.
let key = null;
try {
  key = sessionStorage.getItem(KEY);
} catch {}

let isKeyNew = false;

export const hasKey = () => key !== null;

export function useKey(given) {
  key = given;
  isKeyNew = true;
  try {
    sessionStorage.setItem(KEY, given);
  } catch {}
}

export async function request(path, { body, seconds = 20 } = {}) {
  const options = { headers: {}, cache: "no-store", signal: AbortSignal.timeout(1000 * seconds) };
  if (key) options.headers.Authorization = `Bearer ${key}`;
  if (body) {
    options.headers["Content-Type"] = "application/json";
    Object.assign(options, { method: "POST", body: JSON.stringify(body) });
  }
  const response = await fetch(path, options).catch(() => {
    throw new Refusal(null, "the service does not answer");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  // A key for one model that is typed on another's page leads to its own. One that was only
  // remembered does not, so that this page's key can still be given.
  if (isKeyNew && problem.models) {
    location.replace(new URL(`models/${encodeURIComponent(problem.models[0])}/`, root));
  }
  throw new Refusal(response.status, problem.detail ?? `the service answered ${response.status}`);
}

export const json = async (path, options) => (await request(path, options)).json();
