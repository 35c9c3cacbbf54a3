"""Work in the offline site of release 0.2.0 (commit a510816), and print what the browser has then stored, as JSON.

With that release checked out: `lapdsl site --offline --to FOLDER`, then `PYTHONPATH=tests python make.py FOLDER`.
"""

import json
import sys

from browsing import Reader, chromium, serving
from playwright.sync_api import sync_playwright

RUN1 = "g,y\n" + "".join(f"{'ab'[i % 2]},{(i * 7 % 11) / 10 + i % 2:.1f}\n" for i in range(16))
SETTINGS = "setting,value,unit\n" + "".join(f"gain{i},7,dB{',x' * (i % 3)}\n" for i in range(9))
RUN2 = SETTINGS + "g,y\n" + "".join(f"{'ab'[i % 2]},{i * 5 % 13}\n" for i in range(16))
EVERYTHING = """async () => {
  const done = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
  const store = (await done(indexedDB.open("lapdsl"))).transaction("pages").objectStore("pages");
  const [keys, values] = await Promise.all([done(store.getAllKeys()), done(store.getAll())]);
  return keys.map((key, index) => [key, values[index]]);
}"""

with serving(sys.argv[1]) as origin, sync_playwright() as playwright:
    reader = Reader(playwright.chromium.launch(executable_path=chromium()), origin)
    page = reader.page
    for count, (name, text) in enumerate((("run1.csv", RUN1), ("run2.csv", RUN2))):
        page.set_input_files("#file", {"name": name, "mimeType": "text/csv", "buffer": text.encode()})
        page.locator(".entry").nth(count).wait_for()
        reader.wait()
    for text in (
        'data "run2.csv" skip=10',
        "fit y ~ g",
        "compare y ~ 1",
        'save "table.csv"',
        "fit y ~ nothing",
        "noise normal; fit y ~ g; compare y ~ 1",
        "data sim1; noise laplace; fit y ~ treatment; compare y ~ 1",
    ):
        reader.run(text)
    page.fill("#input", "summ")
    page.evaluate(EVERYTHING)

    page.goto(f"{origin}5-your-own-study.html")
    page.get_by_label("Your name").fill("Ada Lovelace")
    reader.press("Hint")
    reader.run("noise laplace; fit y ~ treatment; compare y ~ 1 test=rank")
    reader.run("answer rank p_value")
    page.evaluate(EVERYTHING)

    page.goto(f"{origin}tutorial.html")
    page.get_by_label("Statements of block 1", exact=True).fill("data sim2  # my own try\ndescribe")
    reader.press("Run block 1")
    print(json.dumps(page.evaluate(EVERYTHING), indent=1, ensure_ascii=False))
