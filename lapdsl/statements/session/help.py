"""The `help` statement."""

from lapdsl.data.bundled import CONTENTS, CREDITS
from lapdsl.errors import LapError
from lapdsl.explanation.glossary import terms
from lapdsl.explanation.note_meanings import MEANINGS
from lapdsl.result import Result, View, report
from lapdsl.runtime import manual
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Declaration, Outcome, statement
from lapdsl.statements import declarations
from lapdsl.syntax.r_habits import r_hint
from lapdsl.syntax.tree import ungrouped
from lapdsl.syntax.values import text_of
from lapdsl.wording import listing, suggest


@statement(
    "help",
    topic="session",
    usage="help [STATEMENT | TOPIC | NOTE | WORD | DATA_SET]",
    example="help compare\nhelp formulas\nhelp D_gen",
    takes=("topic",),
    count=(0, 1),
    keeps_last=True,
)
def help_(call: Call) -> Outcome:
    """List the statements, or explain one; or a note's code, a word of a table, or a bundled data set."""
    if not call.arguments:
        return call.state, _overview()
    node = ungrouped(call.arguments[0])
    name = (f"{call.node.word.name} " if call.node.word else "") + (text_of(node) or node.span.text)
    known, topics = declarations(), manual.topics()
    # `help noise laplace` asks about a word that `noise` takes.
    first, _, word = name.partition(" ")
    if name not in known and first in known and word in known[first].words:
        name = first
    if name in known:
        return call.state, _page(known[name])
    in_order = (each for members in manual.groups(known).values() for each in members)
    users = [each.name for each in in_order if name in each.words or name in each.options]
    topic = (
        topics.get(name.lower()) or topics.get(f"{name.lower()}s") or _article(name, users) or manual.call_article(name)
    )
    if topic:
        view = View(topic.title, (topic.text,))
        return call.state, report("help", info={"topic": name, "text": topic.text}, view=view)
    if users:
        raise LapError(f"`{name}` belongs to {listing(users)}; type `help {users[0]}`", node.span)
    hint = suggest(name, [*known, *topics, *MEANINGS, *CREDITS, *terms()]) or "; `help` alone lists what there is"
    raise LapError(r_hint(name) or f"no help on `{name}`{hint}", node.span)


def _article(name: str, users: list[str]) -> manual.Article | None:
    """On a data set, a word or a note. `users` are the statements that have an option of that name."""
    if name in CREDITS:
        text = f"{CREDITS[name]}.\n\n{CONTENTS[name]}\n\nType `data {name}` to load it."
        return manual.Article(f"{name}: a bundled data set", text)
    title, meaning = terms().get(name.lower(), (f"Note [{name}]", None))
    paragraphs = list(filter(None, [meaning, _note(name)]))
    if paragraphs and users:
        paragraphs.append(f"`{name}` also belongs to {listing(users)}; type `help {users[0]}`.")
    return manual.Article(title, "\n\n".join(paragraphs)) if paragraphs else None


def _note(code: str) -> str | None:
    return f"The note [{code}] means that {MEANINGS[code]}" if code in MEANINGS else None


def _overview() -> Result:
    lines, rows = [], []
    width = max(map(len, declarations()))
    for heading, members in manual.groups(declarations()).items():
        lines += [heading, *(f"  {member.name:<{width}}  {manual.summary(member)}" for member in members), ""]
        rows += [{"statement": member.name, "summary": manual.summary(member)} for member in members]
    lines.append(f"`help fit` shows one statement. Other topics: {', '.join(manual.topics())}.")
    lines.append("It also explains a note's code (`help grouped`), a word (`help D_gen`) and a data set (`help h19`).")
    lines.append("To begin: `data sim1; fit y ~ treatment; compare y ~ 1`")
    return report("help", rows, view=View(above=tuple(lines), headings=()))


def _page(declaration: Declaration) -> Result:
    lines = [f"  {line}" for line in declaration.usage.split("\n")] + ["", manual.details(declaration)]
    rows = [
        {"option": option.name, "value": manual.values(option), "default": manual.default(option), "help": option.help}
        for option in declaration.options.values()
    ]
    if rows or declaration.free:
        lines += ["", "Options"]
    for row in rows:
        default = f" (default {row['default']})" if row["default"] else ""
        lines += [f"  {row['option']}={row['value']}", f"      {row['help']}{default}"]
    if declaration.free:
        lines += ["  NAME=VALUE", f"      {declaration.free}"]
    lines += ["", "Example", *(f"  {line}" for line in declaration.example.strip().split("\n"))]
    if meaning := _note(declaration.name):
        lines += ["", meaning]
    if related := manual.related(declaration, declarations()):
        lines += ["", f"See also {listing(f'help {name}' for name in related)}."]
    info = {"topic": declaration.name, "usage": declaration.usage, "text": declaration.help}
    view = View(f"{declaration.name}: {manual.summary(declaration)}", ("\n".join(lines).replace("\n\n\n", "\n"),), ())
    return report("help", rows, info | {"example": declaration.example}, view=view)
