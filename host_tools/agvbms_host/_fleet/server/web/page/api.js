// The server's REST interface. The token lasts as long as the tab, and never enters an address.

const TIMEOUT_MS = 12000;
const DOWNLOAD_MS = 600000;

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const isLockedOut = (error) => error instanceof Refusal && [401, 403].includes(error.status);
export const token = () => sessionStorage.getItem("token");
export const setToken = (text) => (text ? sessionStorage.setItem("token", text) : sessionStorage.removeItem("token"));

async function request(method, path, body, bearer, timeout_ms) {
  const headers = { "Content-Type": "application/json" };
  if (bearer) headers.Authorization = `Bearer ${bearer}`;
  const signal = AbortSignal.timeout(timeout_ms);
  const response = await fetch(`api/v1/${path}`, { method, headers, signal, body: JSON.stringify(body) });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem.detail ?? `status ${response.status}.`);
}

export async function ask(method, path, body, bearer = token()) {
  const response = await request(method, path, body, bearer, TIMEOUT_MS);
  return response.status === 204 ? null : response.json();
}

// A plain link could not carry the token.
export async function download(path, name) {
  const response = await request("GET", path, undefined, token(), DOWNLOAD_MS);
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), TIMEOUT_MS);
}
