"""Search a folder of text and Markdown documents by meaning, with the all-MiniLM-L6-v2 model in its ONNX form.

pip install nearkin huggingface_hub onnxruntime "tokenizers<1"
python semantic_search.py FOLDER "a question" ["another" ...] [--where 'folder = "recipes"']

The index lies beside the folder. Each run embeds only the files that have changed since the last.
"""

import argparse
import hashlib
import sys
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from tokenizers import Tokenizer

import nearkin

MODEL = "Xenova/all-MiniLM-L6-v2"
SUFFIXES = (".md", ".txt")
BATCH = 64
# The model reads 256 tokens, which is about 180 words. Chunks overlap so that no sentence is only seen in halves.
MOST_TOKENS = 256
CHUNK_WORDS = 120
OVERLAP_WORDS = 20


class Embedder:
    def __init__(self) -> None:
        self.tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
        self.tokenizer.enable_padding()
        self.tokenizer.enable_truncation(MOST_TOKENS)
        self.model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model_quantized.onnx"))

    def __call__(self, texts: list[str]) -> NDArray[np.float32]:
        encoded = self.tokenizer.encode_batch(texts)
        ids, mask = np.array([each.ids for each in encoded]), np.array([each.attention_mask for each in encoded])
        tokens = self.model.run(None, {"input_ids": ids, "attention_mask": mask, "token_type_ids": 0 * ids})[0]
        # A text is the sum of its tokens. Cosine ignores length, so there is no need to normalise.
        return np.asarray((tokens * mask[..., None]).sum(axis=1), np.float32)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def chunks(folder: Path, name: str) -> Iterator[dict[str, Any]]:
    """An empty file has one too, so that it is known to have been read."""
    content = (folder / name).read_bytes()
    words = content.decode(errors="replace").split()
    about = {"file": name, "folder": Path(name).parent.as_posix(), "digest": digest(content)}
    for number, start in enumerate(range(0, max(len(words) - OVERLAP_WORDS, 1), CHUNK_WORDS - OVERLAP_WORDS)):
        yield {"id": f"{name}#{number}", "chunk": number, "text": " ".join(words[start : start + CHUNK_WORDS]), **about}


def embedded(records: Iterable[dict[str, Any]], embed: Embedder) -> Iterator[dict[str, Any]]:
    rest = iter(records)
    while batch := list(islice(rest, BATCH)):
        for record, vector in zip(batch, embed([record["text"] for record in batch]), strict=True):
            yield {"vector": vector, **record}


def update(db: nearkin.Index, folder: Path, embed: Embedder) -> None:
    """Each of its two commits is atomic. If it is killed between them, the next run finds those files missing."""
    files = (path for path in sorted(folder.rglob("*")) if path.suffix.lower() in SUFFIXES and path.is_file())
    present = {path.relative_to(folder).as_posix(): digest(path.read_bytes()) for path in files}
    firsts = (record.payload or {} for record in db.export(where={"chunk": 0}))
    known = {payload["file"]: payload["digest"] for payload in firsts}

    outdated = [name for name in known if known[name] != present.get(name)]
    fresh = [name for name in present if present[name] != known.get(name)]
    if outdated:
        db.delete(where={"file": {"$in": outdated}})
    if fresh:
        db.add(embedded((chunk for name in fresh for chunk in chunks(folder, name)), embed), field="vector")
    print(f"embedded {len(fresh)} of {len(present)} files, and dropped {len(known.keys() - present)}", file=sys.stderr)


def main(folder: Path, questions: list[str], where: str | None) -> None:
    embed, path = Embedder(), Path(f"{folder.resolve()}.nk")
    with nearkin.open(path, write=True, wait=60) if path.exists() else nearkin.create(path, metric="cosine") as db:
        update(db, folder, embed)

    index = nearkin.open(path)
    if len(index) == 0:
        sys.exit(f"{folder} has no file that ends in {' or '.join(SUFFIXES)}")
    where = f'text != "" and ({where})' if where else 'text != ""'
    for question, vector in zip(questions, embed(questions), strict=True):
        print(question)
        # The three nearest documents, each by its nearest chunk.
        for hit in index.search(vector, k=3, recall=0.99, where=where, group_by="file"):
            chunk = hit.payload or {}
            print(f"  {1 - hit.distance:5.2f}  {chunk['file']}  {chunk['text'][:100]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("questions", nargs="+")
    parser.add_argument("--where", help="a filter over the fields file, folder and text")
    arguments = parser.parse_args()
    if not arguments.folder.is_dir():
        parser.error(f"{arguments.folder} is not a folder")
    try:
        main(arguments.folder, arguments.questions, arguments.where)
    except nearkin.Error as error:
        sys.exit(str(error))
