"""Reads an index by docs/format.md alone. It shares no code with the library, so it holds the two to each other."""

import json
import re
import string
import struct
import unicodedata
from collections import namedtuple
from datetime import date
from zlib import crc32

from xxhash import xxh3_64_intdigest as xxh3

PAGE = 4096
ONES = 2**64 - 1
VERSIONS = (1, 2, 3)
KINDS = ("segment", "postings", "deletions", "frequencies")
NUMBER_OF_SIZE = {1: "B", 2: "e", 4: "f"}
REQUIRED = (*KINDS, "updates")
# Not str.split, which also splits at U+001C to U+001F.
WORD = re.compile("[^\t-\r \x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]+")
UNSPACED = re.compile(
    "[\u0e00-\u109f\u1780-\u17ff\u1950-\u19ff\u1a20-\u1aaf\u2e80-\u312f\u31f0-\u31ff\u3400-\u9fff\ua000-\ua4cf"
    "\uf900-\ufaff\U00020000-\U0003ffff]"
)

Manifest = namedtuple("Manifest", "version shape segments frequencies queries log salt closed")
Files = namedtuple("Files", "segment postings deletions updates columns updatecolumns sketches", defaults=[None] * 5)


class Layout(bytes):
    """A paged file's layout, with the contents of its extra sections by their tags."""

    sections = {}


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
        return body, Layout(contents)
    check(body[:16] == contents[:16] in (header(kind, 2), header(kind, 3)), f"{kind}: header")
    root = len(contents) - 16
    refuse_required(contents, root + 8, 32, 16)
    layout = Layout(byte_list(contents, root))
    extras = elements(contents, root + 8, 32)
    layout.sections = {byte_list(contents, at + 16).decode(): section(body, contents, at) for at in extras}
    return body, layout


def files_of_version_1(folder, data, root):
    """The files of each segment, the frequencies, and no sample queries."""

    def optional(kind, at):
        return paged(folder, kind, data, at + 8) if data[at] else None

    segments = [
        Files(
            paged(folder, "segment", data, at), paged(folder, "postings", data, at + 24), optional("deletions", at + 48)
        )
        for at in elements(data, root + 56, 88)
    ]
    return segments, optional("frequencies", root + 64), None


def files_of_version_2(folder, data, root):
    """The files of each segment, the frequencies and the sample queries."""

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
        segments.append(Files(**{kind: file for kind, file in listed(at).items() if kind in Files._fields}))
    shared = listed(root + 64)
    return segments, shared.get("frequencies"), shared.get("queries")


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
    width = entry_words(body, layout)
    for at in elements(layout, root + 36, 56):
        blocks = section(body, layout, at)
        buckets = list(struct.iter_unpack("<II", section(body, layout, at + 16)))
        (count,) = unpack("I", layout, at + 52)
        check(buckets[-1] == (0, count), "postings: last bucket")
        last = [unpack("I", blocks, 4 * ((e // 16 * width + width - 1) * 16 + e % 16))[0] for e in range(count)]
        yield {key: last[start:end] for (key, start), (_, end) in zip(buckets, buckets[1:], strict=False)}


def entry_words(body, layout):
    return unpack("I", layout, len(layout) - 48 + 32)[0]


def blooms(body, layout):
    """A postings file's Bloom filters, as {row: (order, the bits that are set)}."""
    data = layout.sections["blooms"]
    filters = {}
    at = 0
    while at < len(data):
        count, order = unpack("II", data, at)
        slices = at + 8 + 4 * count
        width = (count + 7) // 8
        for place, row in enumerate(unpack(f"{count}I", data, at + 8)):
            is_set = (data[slices + bit * width + place // 8] >> place % 8 & 1 for bit in range(2**order))
            filters[row] = (order, {bit for bit, flag in enumerate(is_set) if flag})
        at = slices + width * 2**order
    return filters


def dictionary(body, at, row_count, key_count, width):
    """Its (key, row) pairs, in the order of the keys."""
    listed = unpack(f"{row_count}I", body, at)
    at += 4 * row_count
    starts = range(key_count + 1)
    if key_count != row_count:
        starts = unpack(f"{key_count + 1}I", body, at)
        at += 4 * len(starts)
    offsets = [key * width for key in range(key_count + 1)]
    if width == 0:
        offsets = unpack(f"{key_count + 1}I", body, at)
        at += 4 * len(offsets)
    keys = [body[at + offsets[key] : at + offsets[key + 1]] for key in range(key_count)]
    check(keys == sorted(keys), "columns: order of keys")
    return [(key, row) for number, key in enumerate(keys) for row in listed[starts[number] : starts[number + 1]]]


def columns(body, layout):
    """A file of columns, as a set of (path, number of the dictionary, key, row)."""
    found = set()
    for directory, names, _, _, count, _ in struct.iter_unpack("<QQIIII", section(body, layout, 0)):
        for at, name_at, name_length, *sizes, _ in struct.iter_unpack("<Q6I", body[directory:][: 32 * count]):
            name = body[names + name_at :][:name_length]
            if name != b"unlisted":
                path = tuple(part.decode() for part in name[:-2].split(b"\xff")[1:])
                found |= {(path, name[-1], key, row) for key, row in dictionary(body, at, *sizes)}
    return found


def keys_of(value):
    """The keys that a short value has, as (number of the dictionary, key). Its numbers must be `f64`s."""
    if isinstance(value, list):
        scalars = (each for each in value if not isinstance(each, list | dict))
        return [(0, b"\3"), *((4 + number, key) for each in scalars for number, key in keys_of(each) if number < 3)]
    if isinstance(value, dict):
        return [(0, b"\4")]
    if value is None or isinstance(value, bool):
        return [(0, bytes([0 if value is None else 1 + value]))]
    if not isinstance(value, str):
        bits = int.from_bytes(struct.pack(">d", value), "big")
        return [(1, (bits ^ (ONES if value < 0 else 1 << 63)).to_bytes(8, "big"))]
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        return [(2, value.encode())]
    seconds = (date.fromisoformat(value) - date(1970, 1, 1)).days * 86_400
    return [(2, value.encode()), (3, (2**39 + seconds).to_bytes(5, "big"))]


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
