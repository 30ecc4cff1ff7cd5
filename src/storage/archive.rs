//! Small structures as bytes, through rkyv's checked access.

use rkyv::api::high::{HighDeserializer, HighSerializer, HighValidator};
use rkyv::bytecheck::CheckBytes;
use rkyv::rancor;
use rkyv::ser::allocator::ArenaHandle;
use rkyv::util::AlignedVec;

use crate::error::{Error, Result};

/// A frozen type of some version of the format.
pub(crate) trait Stored: Sized {
    fn to_bytes(&self) -> Result<Vec<u8>>;

    /// `None` if the bytes are malformed.
    fn from_bytes(bytes: &[u8]) -> Option<Self>;
}

impl<T> Stored for T
where
    T: rkyv::Archive + for<'a> rkyv::Serialize<HighSerializer<AlignedVec, ArenaHandle<'a>, rancor::Error>>,
    T::Archived: for<'a> CheckBytes<HighValidator<'a, rancor::Error>>,
    T::Archived: rkyv::Deserialize<T, HighDeserializer<rancor::Error>>,
{
    fn to_bytes(&self) -> Result<Vec<u8>> {
        // This fails only when a 32-bit offset overflows, and nothing but hash functions can grow so large.
        let too_large = |cause| Error::BadOption(format!("the hash functions are too large to store ({cause})"));
        Ok(rkyv::to_bytes::<rancor::Error>(self).map_err(too_large)?.into_vec())
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        // The widest stored field is a `u128`.
        let mut aligned = AlignedVec::<16>::with_capacity(bytes.len());
        aligned.extend_from_slice(bytes);
        rkyv::from_bytes::<T, rancor::Error>(&aligned).ok()
    }
}
