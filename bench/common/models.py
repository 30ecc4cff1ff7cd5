"""The public models that make the benchmarks' vectors. Those that have no ONNX form are run in NumPy."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
BATCH = 64


def fetched(model: str, file: str) -> str:
    from huggingface_hub import hf_hub_download

    return str(hf_hub_download(model, file))


def tokenizer_of(model: str) -> Any:
    from tokenizers import Tokenizer

    return Tokenizer.from_file(fetched(model, "tokenizer.json"))


def batches(model: str, texts: list[str]) -> Iterator[tuple[Array, Array]]:
    """The tokens of some texts at a time, padded, with a mask of those that are real."""
    tokenizer = tokenizer_of(model)
    tokenizer.enable_padding()
    for start in range(0, len(texts), BATCH):
        encoded = tokenizer.encode_batch(texts[start : start + BATCH])
        yield np.array([each.ids for each in encoded]), np.array([each.attention_mask for each in encoded])


def unit(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True), "f4")


def minilm(texts: list[str]) -> Array:
    """Unit vectors from all-MiniLM-L6-v2."""
    import onnxruntime

    name = "Xenova/all-MiniLM-L6-v2"
    model = onnxruntime.InferenceSession(fetched(name, "onnx/model_quantized.onnx"))
    pooled = []
    for tokens, mask in batches(name, texts):
        states = model.run(None, {"input_ids": tokens, "attention_mask": mask, "token_type_ids": tokens * 0})[0]
        pooled.append((states * mask[..., None]).sum(axis=1))
    return unit(np.concatenate(pooled))


class Transformer:
    """The parts that BERT, MPNet and GPT-2 share, over one model's weights. All have twelve heads here."""

    HEADS = 12

    def __init__(self, model: str, epsilon: float) -> None:
        from safetensors.numpy import load_file

        stored = load_file(fetched(model, "model.safetensors"))
        self.weights: dict[str, Array] = {name.removeprefix("transformer."): value for name, value in stored.items()}
        self.epsilon = epsilon

    def norm(self, x: Array, name: str) -> Array:
        standard = (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + self.epsilon)
        return np.asarray(standard * self.weights[f"{name}.weight"] + self.weights[f"{name}.bias"])

    def linear(self, x: Array, name: str, transposed: bool = False) -> Array:
        weight = self.weights[f"{name}.weight"]
        flat = x.reshape(-1, x.shape[-1]) @ (weight.T if transposed else weight) + self.weights[f"{name}.bias"]
        return np.asarray(flat.reshape(*x.shape[:-1], -1))

    def feed_forward(self, x: Array, layer: str) -> Array:
        """The second half of an encoder's layer."""
        wide = gelu(self.linear(x, f"{layer}.intermediate.dense", True))
        return self.norm(x + self.linear(wide, f"{layer}.output.dense", True), f"{layer}.output.LayerNorm")

    def attend(self, queries: Array, keys: Array, values: Array, hidden: Array) -> Array:
        """Each argument is texts × tokens × width. `hidden` is added to the scores."""
        q, k, v = (x.reshape(*x.shape[:2], self.HEADS, -1).swapaxes(1, 2) for x in (queries, keys, values))
        scores = q @ k.swapaxes(2, 3) / q.shape[-1] ** 0.5 + hidden
        shares = np.exp(scores - scores.max(-1, keepdims=True))
        mixed = shares / shares.sum(-1, keepdims=True) @ v
        return np.asarray(mixed.swapaxes(1, 2).reshape(queries.shape))


def gelu(x: Array) -> Array:
    """x/2 × (1 + tanh(√(2/π) × (x + 0.044715 x³))), in place, since new arrays would take most of the time."""
    out = x * x
    out *= 0.7978846 * 0.044715
    out += 0.7978846
    out *= x
    np.tanh(out, out=out)
    out += 1
    out *= x
    out *= 0.5
    return np.asarray(out)


def e5(texts: list[str]) -> Array:
    """Unit vectors from e5-small-v2, a retrieval model. A text starts with "query: " or "passage: "."""
    name = "intfloat/e5-small-v2"
    bert = Transformer(name, epsilon=1e-12)
    words, places, kinds = (
        bert.weights[f"embeddings.{of}_embeddings.weight"] for of in ("word", "position", "token_type")
    )
    pooled = []
    for tokens, mask in batches(name, texts):
        x = bert.norm(words[tokens] + places[: tokens.shape[1]] + kinds[0], "embeddings.LayerNorm")
        padding = np.where(mask, 0, -np.inf).astype("f4")[:, None, None]
        for layer in (f"encoder.layer.{number}" for number in range(12)):
            q, k, v = (bert.linear(x, f"{layer}.attention.self.{of}", True) for of in ("query", "key", "value"))
            mixed = bert.linear(bert.attend(q, k, v, padding), f"{layer}.attention.output.dense", True)
            x = bert.feed_forward(bert.norm(x + mixed, f"{layer}.attention.output.LayerNorm"), layer)
        pooled.append((x * mask[..., None]).sum(axis=1))
    return unit(np.concatenate(pooled))


def offset_buckets(length: int) -> Array:
    """MPNet's bucket for each pair of places: sixteen for each direction, exact up to 8 and then logarithmic to 128."""
    offsets = np.arange(length) - np.arange(length)[:, None]
    sizes = abs(offsets)
    far = 8 + (8 * np.log(np.maximum(sizes, 8) / 8) / np.log(128 / 8)).astype(int)
    return np.asarray(16 * (offsets > 0) + np.where(sizes < 8, sizes, np.minimum(far, 15)))


def mpnet(texts: list[str]) -> Array:
    """Unit vectors from all-mpnet-base-v2."""
    name = "sentence-transformers/all-mpnet-base-v2"
    net = Transformer(name, epsilon=1e-5)
    words, places = (net.weights[f"embeddings.{of}_embeddings.weight"] for of in ("word", "position"))
    pooled = []
    for tokens, mask in batches(name, texts):
        length = tokens.shape[1]
        # Places are numbered from 2, after the padding token.
        x = net.norm(words[tokens] + places[2 : 2 + length], "embeddings.LayerNorm")
        by_offset = net.weights["encoder.relative_attention_bias.weight"][offset_buckets(length)].transpose(2, 0, 1)
        bias = by_offset + np.where(mask, 0, -np.inf).astype("f4")[:, None, None]
        for layer in (f"encoder.layer.{number}" for number in range(12)):
            q, k, v = (net.linear(x, f"{layer}.attention.attn.{of}", True) for of in "qkv")
            mixed = net.linear(net.attend(q, k, v, bias), f"{layer}.attention.attn.o", True)
            x = net.feed_forward(net.norm(x + mixed, f"{layer}.attention.LayerNorm"), layer)
        pooled.append((x * mask[..., None]).sum(axis=1))
    return unit(np.concatenate(pooled))


def distilgpt2(text: str, passages: int, length: int) -> tuple[Array, Array]:
    """The model's output weights, and its last state at each token as it reads the start of `text` in passages."""
    name = "distilbert/distilgpt2"
    gpt = Transformer(name, epsilon=1e-5)
    tokens = np.reshape(tokenizer_of(name).encode(text).ids[: passages * length], (passages, length))
    future = np.triu(np.full((length, length), -np.inf, "f4"), 1)
    x = gpt.weights["wte.weight"][tokens] + gpt.weights["wpe.weight"][:length]
    for layer in (f"h.{number}" for number in range(6)):
        q, k, v = np.split(gpt.linear(gpt.norm(x, f"{layer}.ln_1"), f"{layer}.attn.c_attn"), 3, axis=-1)
        x = x + gpt.linear(gpt.attend(q, k, v, future), f"{layer}.attn.c_proj")
        x = x + gpt.linear(gelu(gpt.linear(gpt.norm(x, f"{layer}.ln_2"), f"{layer}.mlp.c_fc")), f"{layer}.mlp.c_proj")
    return gpt.weights["wte.weight"], gpt.norm(x, "ln_f").reshape(passages * length, -1)
