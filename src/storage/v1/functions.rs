//! The hash functions of each family, as format 1 stores them.
