// Loads Python and lapdsl, away from the page's own thread, and passes requests to lapdsl.site.desk.

const DOWNLOAD_BYTES = 16e6; // about; the bar needs no more
const WASM = "application/wasm"; // not every server knows this type, and browsers insist on it

/** @type {Promise<{reply(request: string): string}>} */
let desk;
let ticket = "";

self.onmessage = async ({ data }) => {
  if (data.python) {
    desk = load(data.python, data.ticket);
    desk.then(() => postMessage({ ready: true }), fail);
    return;
  }
  const python = await desk;
  ticket = data.ticket;
  try {
    postMessage({ id: data.id, reply: JSON.parse(python.reply(data.request)) });
  } catch (error) {
    postMessage({ crashed: String(error) });
  }
};

/** @param {unknown} error */
function fail(error) {
  postMessage({ failed: String(error).trim().split("\n").pop() });
}

/**
 * A busy worker gets no messages, and shared memory needs headers that static hosts do not send. So each request
 * comes with the address of a blob, which the page revokes to say Stop.
 * @param {string} address
 */
function isRevoked(address) {
  try {
    const request = new XMLHttpRequest();
    request.open("GET", address, false);
    request.send();
    return request.status !== 200;
  } catch {
    return true;
  }
}

/** Count what Pyodide downloads, and report a failure, after which it would wait for ever. */
function watchDownloads() {
  const fetchPlainly = self.fetch.bind(self);
  let done = 0;

  /** @param {Response} response */
  async function count({ ok, status, body }) {
    if (!ok || !body) throw new Error(`status ${status}`);
    const reader = body.getReader();
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      done += chunk.value.length;
      postMessage({ progress: { label: "Loading lapdsl", share: Math.min(done / DOWNLOAD_BYTES, 1) * 0.7 } });
    }
  }

  self.fetch = async (address, options) => {
    const name = String(address).split("/").pop() ?? "";
    const fetching = fetchPlainly(address, options);
    const counting = fetching.then((response) => count(response.clone()));
    counting.catch((error) => fail(`${name} could not be fetched (${error.message})`));
    const response = await fetching;
    if (!name.endsWith(".wasm") || response.headers.get("Content-Type") === WASM) return response;
    return new Response(response.body, { headers: { "Content-Type": WASM } });
  };
}

/**
 * @param {import("./page.js").Python} where
 * @param {string} probe an address that is never revoked
 */
async function load({ runtime, extension, program }, probe) {
  watchDownloads();
  const indexURL = new URL(runtime, import.meta.url).href;
  const archive = fetch(new URL(program, import.meta.url)).then((response) => response.arrayBuffer());
  const [{ loadPyodide }, { default: createPyodideModule }] = await Promise.all([
    import(`${indexURL}pyodide.${extension}`),
    import(`${indexURL}pyodide.asm.${extension}`),
  ]);
  const pyodide = await loadPyodide({ indexURL, createPyodideModule, packages: ["numpy"] });
  postMessage({ progress: { label: "Starting lapdsl", share: 0.85 } });
  pyodide.unpackArchive(await archive, "zip", { extractDir: "/program" });
  // Imports make many objects and no garbage, so collecting seldom starts it sooner.
  pyodide.runPython("import gc, sys; gc.set_threshold(100_000); sys.path.insert(0, '/program')");
  const canAsk = !isRevoked(probe);
  return pyodide.pyimport("lapdsl.site.desk").Desk(
    (/** @type {string} */ label, /** @type {number | undefined} */ share) => postMessage({ progress: { label, share } }),
    () => canAsk && ticket !== "" && isRevoked(ticket),
  );
}
