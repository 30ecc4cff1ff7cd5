"""Reads an index by docs/format.md alone. It shares no code with the library, so it holds the two to each other."""

import json
import re
import string
import struct
import unicodedata
from collections import namedtuple
from zlib import crc32

from xxhash import xxh3_64_intdigest as xxh3

PAGE = 4096
ONES = 2**64 - 1
VERSIONS = (1, 2)
KINDS = ("segment", "postings", "deletions", "frequencies")
NUMBER_OF_SIZE = {1: "B", 2: "e", 4: "f"}
REQUIRED = (*KINDS, "updates")
# Not str.split, which also splits at U+001C to U+001F.
WORD = re.compile("[^\t-\r \x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]+")
UNSPACED = re.compile(
    "[\u0e00-\u109f\u1780-\u17ff\u1950-\u19ff\u1a20-\u1aaf\u2e80-\u312f\u31f0-\u31ff\u3400-\u9fff\ua000-\ua4cf"
    "\uf900-\ufaff\U00020000-\U0003ffff]"
)

Manifest = namedtuple("Manifest", "version shape segments frequencies log salt closed")
Files = namedtuple("Files", "segment postings deletions updates", defaults=[None])


class Damage(Exception):
    """The bytes are not as the page says."""


class Newer(Exception):
    """The index requires something that the page does not describe."""


def check(holds, what):
    if not holds:
        raise Damage(what)


def unpack(fields, data, at=0):
    return struct.unpack_from("<" + fields, data, at)


def elements(data, at, size):
    """Where each element of the list at `at` lies."""
    offset, count = unpack("iI", data, at)
    return range(at + offset, at + offset + count * size, size)


def section(body, layout, at):
    offset, length = unpack("QQ", layout, at)
    check(offset % 64 == 0 and offset + length <= len(body), "section")
    return body[offset : offset + length]


def byte_list(data, at):
    return bytes(data[byte] for byte in elements(data, at, 1))


def header(kind, version):
    start = b"NEARKIN" + kind[0].upper().encode() + struct.pack("<I", version)
    return start + struct.pack("<I", 0 if version == 1 else crc32(start))


def refuse_required(data, at, size, name_at):
    """Goes through a list of extensions, in each of which a flag follows the name. The page defines one."""
    for extension in elements(data, at, size):
        name = byte_list(data, extension + name_at).decode()
        if data[extension + name_at + 8] and name != "by-byte":
            raise Newer(name)


def paged(folder, kind, data, at):
    """The body and the layout of the file whose entry lies at `at`."""
    number, length, footer_length, footer_sum = unpack("QQII", data, at)
    file = (folder / f"{number:08}.{kind}{'' if kind in KINDS else '.extra'}").read_bytes()
    footer = file[-footer_length:]
    check(len(file) == length and crc32(footer) == footer_sum, f"{kind}: footer")

    body_length, sum_of_sums = unpack("QI", footer[-12:])
    body = file[:body_length]
    sums = file[body_length:-footer_length]
    check(crc32(sums) == sum_of_sums, f"{kind}: page checksums")
    pages = [crc32(body[start : start + PAGE], start // PAGE) for start in range(0, body_length, PAGE)]
    check(sums == struct.pack(f"<{len(pages)}I", *pages), f"{kind}: page")

    contents = footer[:-12]
    if not contents.startswith(b"NEARKIN"):
        check(body.startswith(header(kind, 1)), f"{kind}: header")
        return body, contents
    check(body[:16] == contents[:16] == header(kind, 2), f"{kind}: header")
    root = len(contents) - 16
    refuse_required(contents, root + 8, 32, 16)
    return body, byte_list(contents, root)


def files_of_version_1(folder, data, root):
    """The files of each segment, and the frequencies."""

    def optional(kind, at):
        return paged(folder, kind, data, at + 8) if data[at] else None

    segments = [
        Files(
            paged(folder, "segment", data, at), paged(folder, "postings", data, at + 24), optional("deletions", at + 48)
        )
        for at in elements(data, root + 56, 88)
    ]
    return segments, optional("frequencies", root + 64)


def files_of_version_2(folder, data, root):
    """The files of each segment, and the frequencies."""

    def listed(at):
        files = {}
        for file in elements(data, at, 40):
            kind = byte_list(data, file + 24).decode()
            is_required = data[file + 32]
            if is_required and kind not in REQUIRED:
                raise Newer(kind)
            check(kind not in files and is_required == (kind in REQUIRED), "manifest: list of files")
            files[kind] = paged(folder, kind, data, file)
        return files

    refuse_required(data, root + 72, 20, 8)
    segments = []
    for at in elements(data, root + 56, 24):
        refuse_required(data, at + 16, 20, 8)
        files = listed(at)
        segments.append(Files(files["segment"], files["postings"], files.get("deletions"), files.get("updates")))
    return segments, listed(root + 64).get("frequencies")


def manifest(folder):
    """The manifest, with each paged file that it names read and checked."""
    data = (folder / "manifest").read_bytes()
    version, checksum = unpack("II", data, 8)
    check(data.startswith(b"NEARKINM") and crc32(data[:12] + data[16:]) == checksum, "manifest: header")
    check(version in VERSIONS, "manifest: version")

    root = len(data) - (96 if version == 1 else 80)
    read_files = files_of_version_1 if version == 1 else files_of_version_2
    schema = json.loads(byte_list(data, root + 48))
    return Manifest(version, schema["shape"], *read_files(folder, data, root), *unpack("QQQ", data, root + 24))


def decode_id(data, is_string):
    return data.decode() if is_string else unpack("Q", data)[0]


def decode_set(data):
    at = 0
    while at < len(data):
        tag = data[at]
        start = at + (5 if tag == 2 else 1)
        at = start + (unpack("I", data, at + 1)[0] if tag == 2 else (8, 16)[tag])
        yield data[start:at].decode() if tag == 2 else int.from_bytes(data[start:at], "little", signed=tag == 1)


def decode_item(data, space):
    kind = space["kind"]
    dimension = space["dimension"]
    if kind == "text":
        return data.decode()
    if kind == "set":
        return list(decode_set(data))
    if kind == "bits":
        return [data[place // 8] >> (7 - place % 8) & 1 for place in range(dimension)]
    count = dimension * (space.get("flat", 0) + 1)
    values = list(struct.unpack(f"<{count}{NUMBER_OF_SIZE[len(data) // count]}", data))
    return [values[at : at + dimension] for at in range(0, count, dimension)] if "flat" in space else values


def column(body, layout, at, count):
    values = section(body, layout, at)
    offsets = section(body, layout, at + 16)
    (width,) = unpack("Q", layout, at + 32)
    bounds = unpack(f"{count + 1}Q", offsets) if offsets else [row * width for row in range(count + 1)]
    return [values[bounds[row] : bounds[row + 1]] for row in range(count)]


def look_up(body, layout):
    """A segment's (key, row) pairs."""
    return list(struct.iter_unpack("<QI", section(body, layout, 136)))


def rows(body, layout):
    """A segment's rows, dead ones too, each as its id and the bytes of its item and payload."""
    count, strings, first = unpack("IB3xQ", layout)
    ids = range(first, first + count)
    if look_up(body, layout):
        ids = [decode_id(id, strings) for id in column(body, layout, 56, count)]
    return list(zip(ids, column(body, layout, 16, count), column(body, layout, 96, count), strict=True))


def dead_rows(body, layout):
    """Parses Roaring's portable format, in which each container holds the rows that share their top 16 bits."""
    data = section(body, layout, 0)
    dead = set()
    cookie, count = unpack("II", data)
    check(cookie == 12346, "deletions: not a Roaring bitmap without runs")
    for container in range(count):
        high, last = unpack("HH", data, 8 + 4 * container)
        (at,) = unpack("I", data, 8 + 4 * (count + container))
        if last < 4096:
            lows = unpack(f"{last + 1}H", data, at)
        else:
            lows = [low for low in range(65536) if data[at + low // 8] >> low % 8 & 1]
        dead.update(high << 16 | low for low in lows)
    return dead


def commit_at(log, at, salt):
    """The sequence number, changes and end of the log record at `at`, or None if it is not whole."""
    if at + PAGE > len(log):
        return None
    checksum, length, sequence, its_salt = unpack("IIQQ", log, at)
    end = at + (24 + length + PAGE - 1) // PAGE * PAGE
    if end <= len(log) and its_salt == salt and crc32(log[at + 4 : end]) == checksum:
        return sequence, log[at + 24 : at + 24 + length], end
    return None


def commits(folder, index):
    log = (folder / f"{index.log:08}.log").read_bytes()
    check(any(log[:PAGE] == header("log", version).ljust(PAGE, b"\0") for version in VERSIONS), "log: header")
    found = []
    at = PAGE
    while commit := commit_at(log, at, index.salt):
        sequence, data, at = commit
        check(sequence == len(found), "log: sequence")
        found.append(data)
    # Only the last write of a writer that never closed the log can be torn.
    follows = any(commit_at(log, later, index.salt) for later in range(at, len(log), PAGE))
    check(at >= index.closed and not follows, "log: record")
    return found


def changes(data):
    """A commit's changes, each as an id and a list of bytes: an add's item and payload, or an update's payload."""
    at = 0
    while at < len(data):
        flags = data[at]
        field_count = {0: 1, 1: 3, 4: 2}.get(flags & ~2)
        if field_count is None:
            raise Newer(f"a change of kind {flags & ~2}")
        fields = []
        at += 1
        for _ in range(field_count):
            (length,) = unpack("I", data, at)
            at += 4 + length
            fields.append(data[at - length : at])
        yield decode_id(fields[0], flags & 2), fields[1:]


def records(folder):
    """The live records, as (id, item, payload)."""
    index = manifest(folder)
    live = {}
    for files in index.segments:
        dead = dead_rows(*files.deletions) if files.deletions else set()
        updated = {row: payload for row, _, payload in rows(*files.updates)} if files.updates else {}
        for row, (id, item, payload) in enumerate(rows(*files.segment)):
            if row not in dead:
                check(id not in live, "an id is live in two rows")
                live[id] = [item, updated.get(row, payload)]
    for commit in commits(folder, index):
        for id, fields in changes(commit):
            live[id] = [live[id][0], *fields] if len(fields) == 1 else fields
    live = [(id, *fields) for id, fields in live.items() if fields]
    return [(id, decode_item(item, index.shape["space"]), json.loads(payload or "null")) for id, item, payload in live]


def copies(body, layout):
    """A postings file's pairs of the first row with an item and a later one."""
    return list(struct.iter_unpack("<II", section(body, layout[-48:], 16)))


def tables(body, layout):
    """A postings file's tables, each as {key: rows}."""
    root = len(layout) - 48  # The list of tables lies before it.
    (width,) = unpack("I", layout, root + 32)
    for at in elements(layout, root + 36, 56):
        blocks = section(body, layout, at)
        buckets = list(struct.iter_unpack("<II", section(body, layout, at + 16)))
        (count,) = unpack("I", layout, at + 52)
        check(buckets[-1] == (0, count), "postings: last bucket")
        last = [unpack("I", blocks, 4 * ((e // 16 * width + width - 1) * 16 + e % 16))[0] for e in range(count)]
        yield {key: last[start:end] for (key, start), (_, end) in zip(buckets, buckets[1:], strict=False)}


def frequencies(body, layout):
    """The slots as (term, weight), the number of home slots, the number of documents, and any other term's weight."""
    return list(struct.iter_unpack("<Qd", section(body, layout, 0))), *unpack("QQd", layout, 16)


def mix(value):
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 & ONES
    value = (value ^ value >> 27) * 0x94D049BB133111EB & ONES
    return value ^ value >> 31


def shingles(text, shingle, keep_case=False, strip_punctuation=False, stop_words=(), edit=False):
    """The hashes of a text's shingles, in order."""
    unit, digits = shingle.split(":")
    size = int(digits)
    text = unicodedata.normalize("NFKC", text)
    text = text if keep_case else text.lower()
    if strip_punctuation:
        text = "".join(c for c in text if c not in string.punctuation and unicodedata.category(c)[0] != "P")
    if unit == "word":
        text = UNSPACED.sub(r" \g<0> ", text)
    words = [word for word in WORD.findall(text) if word not in stop_words]
    units = [xxh3(word.encode()) for word in words] if unit == "word" else [mix(ord(c) + 1) for c in " ".join(words)]
    if edit:
        units = [ONES] * (size - 1) + units + [ONES] * (size - 1)
    runs = [units[at : at + size] for at in range(max(len(units) - size, 0) + 1)] if units else []
    return [mix(sum(u * 0x9E3779B97F4A7C15**power for power, u in enumerate(reversed(run))) & ONES) for run in runs]
