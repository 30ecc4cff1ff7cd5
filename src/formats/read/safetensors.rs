//! safetensors: the length of a header, the header in JSON, and then the tensors that it names.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use safetensors::tensor::{Dtype, Metadata, TensorInfo};

use super::Parser;
use super::arrays::{self, Listing, Selection};
use super::matrix::{self, Matrix, Shape};
use super::scalar::{Class, Scalar};
use crate::error::{Error, Result};
use crate::formats::context::Context;
use crate::formats::input::source::{Section, Source, unreadable};
use crate::formats::write::rewrite::Rewriting;

const LENGTH_BYTES: usize = size_of::<u64>();
/// A tensor takes about a hundred bytes of the header, so this is far above what any model has.
const MOST_HEADER_BYTES: u64 = 16 << 20;

/// It has no magic number, but its header is an object, and is not long.
pub fn starts_so(start: &[u8]) -> bool {
    let Some((len, header)) = start.split_first_chunk() else { return false };
    u64::from_le_bytes(*len) <= MOST_HEADER_BYTES && header.starts_with(b"{\"")
}

pub fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let tensors = Tensors::open(source)?;
    arrays::open(&tensors.name, &tensors.listings(), |name| tensors.matrix(name), context)
}

struct Tensors {
    name: String,
    file: Arc<File>,
    metadata: Metadata,
    /// In the order of their bytes.
    tensors: Vec<(String, TensorInfo)>,
    /// The offset that those of the tensors count from.
    data_start: u64,
}

impl Tensors {
    fn open(mut source: Source) -> Result<Self> {
        let name = source.name().to_owned();
        let len = source.peek()?.first_chunk().map(|&bytes| u64::from_le_bytes(bytes));
        let Some(len) = len.filter(|&len| len <= MOST_HEADER_BYTES) else {
            return Err(source.error("it does not start as a safetensors file does; is this the right format?"));
        };
        let file = source.into_file(0)?;
        let mut header = vec![0; len as usize];
        file.read_exact_at(&mut header, LENGTH_BYTES as u64).map_err(|cause| unreadable(&name, &cause))?;
        // Parsing also checks that the tensors lie end to end, and that their shapes fit their bytes.
        let metadata: Metadata = serde_json::from_slice(&header).map_err(|cause| unreadable(&name, &cause))?;

        let data_start = LENGTH_BYTES as u64 + len;
        let claimed = data_start.saturating_add(metadata.data_len() as u64);
        let found = file.metadata().map_err(|cause| unreadable(&name, &cause))?.len();
        if found != claimed {
            return Err(unreadable(&name, &format_args!("its header claims {claimed} bytes, and it has {found}")));
        }
        let described = |name: String| Some((name.clone(), metadata.info(&name)?.clone()));
        let tensors = metadata.offset_keys().into_iter().filter_map(described).collect();
        Ok(Self { name, file: Arc::new(file), metadata, tensors, data_start })
    }

    fn listings(&self) -> Vec<Listing> {
        let listing = |(name, tensor): &(String, TensorInfo)| Listing {
            name: name.clone(),
            rows: tensor.shape.first().map(|&rows| rows as u64),
            is_column: tensor.shape.len() <= 1,
            scalar: scalar_of(tensor.dtype),
        };
        self.tensors.iter().map(listing).collect()
    }

    fn bytes(&self, tensor: &TensorInfo) -> Section {
        let (start, end) = tensor.data_offsets;
        Section { file: self.file.clone(), next: self.data_start + start as u64, end: self.data_start + end as u64 }
    }

    fn matrix(&self, name: &str) -> Result<Matrix> {
        let place = format!("{}, tensor {name:?}", self.name);
        let unfit = |reason| Error::BadInput { place: place.clone(), reason };
        let tensor = self.metadata.info(name).ok_or_else(|| unfit("there is none".into()))?;
        let shape = Shape {
            rows: tensor.shape.first().map_or(1, |&rows| rows as u64),
            columns: tensor.shape.iter().skip(1).map(|&len| len as u64).fold(1, u64::saturating_mul),
            scalar: scalar_of(tensor.dtype).map_err(unfit)?,
        };
        matrix::open(Source::new(place.clone(), Box::new(self.bytes(tensor)))?, 0, shape, &[], |_| Vec::new())
    }
}

fn scalar_of(dtype: Dtype) -> Result<Scalar, String> {
    let class = match dtype {
        Dtype::BOOL => Some(Class::Bool),
        Dtype::U8 | Dtype::U16 | Dtype::U32 | Dtype::U64 => Some(Class::Unsigned),
        Dtype::I8 | Dtype::I16 | Dtype::I32 | Dtype::I64 => Some(Class::Signed),
        Dtype::F16 | Dtype::F32 | Dtype::F64 => Some(Class::Float),
        Dtype::BF16 => Some(Class::BrainFloat),
        _ => None,
    };
    let scalar = class.and_then(|class| Scalar::new(class, dtype.bitsize() / 8, false));
    scalar.ok_or_else(|| format!("its type is {dtype}; save it as float32, float16 or bfloat16"))
}

/// Tensors with as many rows as the item's lose the same ones. The rest stay whole.
pub fn rewrite(mut rewriting: Rewriting, out: &mut File) -> Result<()> {
    let Some(source) = rewriting.only_source("safetensors")? else { return Ok(()) };
    let input = Tensors::open(source)?;
    let unfit = |reason| Error::BadInput { place: input.name.clone(), reason };
    let rows = Selection::of(&input.listings(), rewriting.context).map_err(unfit)?.rows as usize;
    let kept = rewriting.next_rows(rows as u64);
    let kept_rows = kept.iter().filter(|&&is_kept| is_kept).count();
    let is_thinned = |tensor: &TensorInfo| kept_rows < rows && tensor.shape.first() == Some(&rows);

    let mut tensors = input.tensors.clone();
    let mut end = 0;
    for (_, tensor) in &mut tensors {
        let mut len = tensor.data_offsets.1 - tensor.data_offsets.0;
        if is_thinned(tensor) {
            tensor.shape[0] = kept_rows;
            len = len / rows * kept_rows;
        }
        tensor.data_offsets = (end, end + len);
        end += len;
    }
    let metadata = Metadata::new(input.metadata.metadata().clone(), tensors).map_err(Rewriting::unwritable)?;
    let mut header = serde_json::to_vec(&metadata).map_err(Rewriting::unwritable)?;
    header.resize(header.len().next_multiple_of(LENGTH_BYTES), b' ');

    let mut out = BufWriter::new(out);
    out.write_all(&[&(header.len() as u64).to_le_bytes(), &header[..]].concat()).map_err(Rewriting::unwritable)?;
    for (name, tensor) in &input.tensors {
        if !is_thinned(tensor) {
            io::copy(&mut input.bytes(tensor), &mut out).map_err(Rewriting::unwritable)?;
            continue;
        }
        let mut matrix = input.matrix(name)?;
        for &is_kept in &kept {
            if matrix.advance()? && is_kept {
                out.write_all(matrix.raw()).map_err(Rewriting::unwritable)?;
            }
        }
    }
    out.flush().map_err(Rewriting::unwritable)
}
