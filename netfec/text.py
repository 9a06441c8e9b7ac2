"""Text from a user or a peer stays text: it cannot steer a terminal or add a line."""


def escaped(text: str | bytes) -> str:
    """`text` with each control character, and each byte that is not UTF-8, spelled out."""
    if isinstance(text, bytes):
        text = text.decode(errors="surrogateescape")
    return text if text.isprintable() else "".join(map(_visible, text))


def _visible(character: str) -> str:
    if character.isprintable():
        return character
    if "\udc80" <= character <= "\udcff":  # how Python holds a byte that did not decode
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character.encode("unicode_escape").decode()
