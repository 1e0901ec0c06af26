"""What surrounds a pasted matrix. It is overwritten with spaces, so that errors still point at the right place."""

import re

from .source import PastedText

_NAME = r"[A-Za-z_][\w.]*"
_AROUND = (
    r"(?m)^[ \t]*```\w*[ \t]*$",  # a Markdown fence
    r"(?m)^[ \t]*#(?: [^\n]*)?$",  # a comment, unlike a spreadsheet's #N/A
    r"\A\s*(?!(?i:nan|inf))[^\W\d_]{3,}[^\n=\[,;\t]*[,;\t]*\n[ ,;\t]*\n",  # a title above an empty row
    r"\A\s*\"?sep=.\"?\n",  # a spreadsheet's hint
    rf"\A\s*>>[ \t]*{_NAME}[ \t]*\n",  # the command that printed it
    r"(?m)^>>[ \t]*\Z",
    rf"\A(?:\s*%[^\n]*\n)*\s*(?:>>[ \t]*)?{_NAME}[ \t]*=(?:[ \t]*\d+[x×]\d+[ \t]*\n)?",
)
_CALL = re.compile(r"\s*(?:np\.|numpy\.)?(?:array|matrix)\(\s*(\[.*\])(?:,\s*dtype=[\w.]+)?\s*\)\s*", re.DOTALL)
# Rows in brackets of their own. With only spaces between them, MATLAB would put them side by side instead.
_NESTED = re.compile(r"\s*\[\s*\[[^\[\];%]*\](?:[ \t]*[,;\n]\s*\[[^\[\];%]*\])*\s*,?\s*\]\s*;?\s*")
_TRANSPOSE = re.compile(r"(?<=\])(\.?['\u2019])(?=[ \t]*;?\s*(?:%[^\n]*\s*)?\Z)")


def unwrapped(source: PastedText) -> tuple[PastedText, str]:
    """The matrix alone, and the transpose mark that followed it, if any."""
    text = source.text
    for pattern in _AROUND:
        text = re.sub(pattern, lambda found: _blank(found[0]), text)
    mark = _TRANSPOSE.search(text)
    if mark:
        text = text[: mark.start()] + _blank(mark[0]) + text[mark.end() :]
    if call := _CALL.fullmatch(text):
        text = _blank(text[: call.start(1)]) + call[1].replace("\n", " ")
    if call or _NESTED.fullmatch(text):
        if "..." in text:
            raise source.error(text.index("..."), "numpy has left out entries here; print the whole array")
        start, end = text.index("[") + 1, text.rindex("]")
        rows = re.sub(r"\](\s*,)?", lambda found: ";" + _blank(found[0][1:]), text[start:end].replace("\n", " "))
        text = text[:start] + rows.replace("[", " ") + text[end:]
    return source._replace(text=text), mark[0] if mark else ""


def _blank(text: str) -> str:
    return re.sub(r"[^\n]", " ", text)
