"""Work in the offline site of release 0.3.0, and print what the browser has then stored, as JSON.

With that release checked out: `lapdsl site --offline --to FOLDER`, then
`PYTHONPATH=tests/helpers python make.py FOLDER`.
"""

import json
import sys

from browsing import Reader, chromium, serving
from playwright.sync_api import sync_playwright

RUN = "g,y\n" + "".join(f"{'ab'[i % 2]},{(i * 7 % 11) / 10 + i % 2:.1f}\n" for i in range(16))
EVERYTHING = """async () => {
  const done = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
  const store = (await done(indexedDB.open("lapdsl"))).transaction("pages").objectStore("pages");
  const [keys, values] = await Promise.all([done(store.getAllKeys()), done(store.getAll())]);
  return keys.map((key, index) => [key, values[index]]);
}"""

with serving(sys.argv[1]) as origin, sync_playwright() as playwright:
    reader = Reader(playwright.chromium.launch(executable_path=chromium()).new_context(), origin)
    page = reader.page
    reader.open(run=RUN)
    for text in ("fit y ~ nothing", "fit y ~ g; compare y ~ 1", 'save "table.csv"'):
        reader.run(text)
    page.fill("#input", "summ")
    reader.flush()

    reader.go(f"{origin}5-your-own-study.html")
    page.get_by_label("Your name").fill("Ada Lovelace")
    reader.run("fit y ~ treatment; compare y ~ 1 test=rank")
    reader.run("answer rank p_value")
    reader.flush()

    reader.go(f"{origin}tutorial.html")
    page.get_by_label("Statements of block 1", exact=True).fill("data sim2  # my own try\ndescribe")
    reader.press("Run block 1")
    reader.flush()
    print(json.dumps(page.evaluate(EVERYTHING), indent=1, ensure_ascii=False))
