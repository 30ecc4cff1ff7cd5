//! The compiled half of the Python package. `python/nearkin` turns what users have into the few forms taken here.

mod bands;
mod blocks;
mod call;
mod command;
mod convert;
mod error;
mod filters;
mod flats;
mod frames;
mod functions;
mod hits;
mod index;
mod input;
mod knn;
mod load;
mod logging;
mod mutex;
mod options;
mod stream;
mod values;
mod writing;

#[pyo3::pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::command::command;
    #[pymodule_export]
    use crate::frames::{Frame, arrow_frames};
    #[pymodule_export]
    use crate::functions::{build, dedup, item_names, merge, plan, salvage, verify};
    #[pymodule_export]
    use crate::{bands::Bands, hits::Hits, index::Index, stream::Stream, values::Cell};

    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        crate::logging::start(module.py())
    }
}
