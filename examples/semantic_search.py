"""Search sentences by meaning, with the all-MiniLM-L6-v2 model in its ONNX form.

pip install nearkin huggingface_hub onnxruntime tokenizers
python semantic_search.py SENTENCES.txt "a question" ["another" ...]
"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from tokenizers import Tokenizer

import nearkin

MODEL = "Xenova/all-MiniLM-L6-v2"
BATCH = 64


class Embedder:
    def __init__(self) -> None:
        self.tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
        self.tokenizer.enable_padding()
        self.tokenizer.enable_truncation(256)
        self.model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model_quantized.onnx"))

    def __call__(self, texts: Sequence[str]) -> Iterator[NDArray[np.float32]]:
        for start in range(0, len(texts), BATCH):
            encoded = self.tokenizer.encode_batch(list(texts[start : start + BATCH]))
            ids, mask = np.array([each.ids for each in encoded]), np.array([each.attention_mask for each in encoded])
            tokens = self.model.run(None, {"input_ids": ids, "attention_mask": mask, "token_type_ids": 0 * ids})[0]
            # A sentence is the sum of its tokens. Cosine ignores length, so there is no need to normalise.
            yield from (tokens * mask[..., None]).sum(axis=1)


def main(file: Path, questions: list[str]) -> None:
    embed, path = Embedder(), file.with_suffix(".nk")
    if not path.exists():
        sentences = [line for line in file.read_text().splitlines() if line.strip()]
        nearkin.build(path, embed(sentences), metric="cosine", payloads=({"text": text} for text in sentences))

    index = nearkin.open(path)
    for question, vector in zip(questions, embed(questions), strict=True):
        print(question)
        for hit in index.search(vector, k=3, recall=0.99):
            print(f"  {1 - hit.distance:.2f}  {(hit.payload or {})['text']}")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
