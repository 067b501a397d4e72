//! The native part of the Python package. It converts values, and keeps the interpreter free while the engine works.

#![cfg(feature = "extension")]

use std::path::PathBuf;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use arrow_array::ffi_stream::RecordBatchStreamReader;
use arrow_array::{RecordBatchIterator, RecordBatchReader};
use arrow_pyarrow::{FromPyArrow, IntoPyArrow};
use pyo3::create_exception;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use tiestream::app::Metered;
use tiestream::app::embedded::{self, Error, Input, Interrupt, Options, Tables};

/// The engine's large tables are quicker on its huge pages.
#[global_allocator]
static ALLOCATOR: Metered<mimalloc::MiMalloc> = Metered { inner: mimalloc::MiMalloc, may_exit: false };

create_exception!(tiestream, InputError, PyValueError, "The events cannot be used as they are.");
create_exception!(tiestream, OptionError, PyValueError, "An option is unknown, or makes no sense.");

/// How often Ctrl-C is looked for.
const POLL: Duration = Duration::from_millis(50);
const MAX_WARNINGS: usize = 100;

/// The engine's threads must not wait for the interpreter, so their warnings wait here.
static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());

struct WarningWriter;

impl std::io::Write for WarningWriter {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        let mut warnings = WARNINGS.lock().unwrap_or_else(PoisonError::into_inner);
        if warnings.len() < MAX_WARNINGS {
            warnings.push(String::from_utf8_lossy(line).trim().into());
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[pyfunction]
fn take_warnings() -> Vec<String> {
    std::mem::take(&mut WARNINGS.lock().unwrap_or_else(PoisonError::into_inner))
}

fn exception(error: Error) -> PyErr {
    match error {
        Error::Option(message) => OptionError::new_err(message),
        Error::File(kind, message) => std::io::Error::new(kind, message).into(),
        Error::Input(message) => InputError::new_err(message),
    }
}

/// Does the work on another thread, while this one watches for signals without holding the interpreter's lock.
fn interruptibly<T: Send>(py: Python, work: impl FnOnce(&Interrupt) -> Result<T, Error> + Send) -> PyResult<T> {
    py.detach(|| {
        let interrupt = Interrupt::default();
        let (running, ended) = channel::<()>();
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().name("tiestream".into()).stack_size(8 << 20);
            let worker = thread.spawn_scoped(scope, || {
                let _running = running;
                work(&interrupt)
            })?;
            let mut signalled = Ok(());
            while signalled.is_ok() && ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                signalled = Python::attach(|py| py.check_signals()).inspect_err(|_| interrupt.request());
            }
            let outcome =
                worker.join().map_err(|_| PyRuntimeError::new_err("tiestream crashed; please report this bug"));
            signalled.and(outcome)?.map_err(exception)
        })
    })
}

/// A list of paths, or a table, whose buffers are shared and not copied.
fn input(events: &Bound<PyAny>) -> PyResult<Input> {
    if !events.hasattr("__arrow_c_stream__")? {
        return Ok(Input::Paths(events.extract::<Vec<PathBuf>>()?));
    }
    let reader = RecordBatchStreamReader::from_pyarrow_bound(events)?;
    let schema = reader.schema();
    Ok(Input::Frame(schema, reader.collect::<Result<_, _>>().map_err(|error| InputError::new_err(error.to_string()))?))
}

fn to_python(py: Python, tables: Tables) -> PyResult<Bound<PyDict>> {
    let by_name = PyDict::new(py);
    for (name, schema, batches) in tables {
        let reader: Box<dyn RecordBatchReader + Send> =
            Box::new(RecordBatchIterator::new(batches.into_iter().map(Ok), schema));
        by_name.set_item(name, reader.into_pyarrow(py)?.call_method0("read_all")?)?;
    }
    Ok(by_name)
}

#[pyfunction]
fn run<'py>(py: Python<'py>, command: &str, events: &Bound<PyAny>, options: Options) -> PyResult<Bound<'py, PyDict>> {
    let input = input(events)?;
    to_python(py, interruptibly(py, |interrupt| embedded::run(command, input, options, interrupt))?)
}

#[pyclass(frozen)]
struct Stream(Mutex<embedded::Stream>);

impl Stream {
    fn with<T>(&self, work: impl FnOnce(&mut embedded::Stream) -> Result<T, Error>) -> Result<T, Error> {
        work(&mut *self.0.lock().map_err(|_| Error::Input("this engine has crashed: make another".into()))?)
    }
}

#[pymethods]
impl Stream {
    #[new]
    fn new(options: Options) -> PyResult<Stream> {
        Ok(Stream(embedded::Stream::new(options).map_err(exception)?.into()))
    }

    fn add(&self, py: Python, names: [String; 4], time: Option<&str>, weight: Option<f64>) -> PyResult<bool> {
        py.detach(|| self.with(|stream| stream.add(names.each_ref().map(String::as_str), time, weight)))
            .map_err(exception)
    }

    fn extend(&self, py: Python, events: &Bound<PyAny>) -> PyResult<u64> {
        let input = input(events)?;
        interruptibly(py, |interrupt| self.with(|stream| stream.extend(input, interrupt)))
    }

    fn advance<'py>(&self, py: Python<'py>, time: Option<&str>) -> PyResult<Bound<'py, PyDict>> {
        to_python(py, interruptibly(py, |interrupt| self.with(|stream| stream.advance(time, interrupt)))?)
    }

    fn ask<'py>(&self, py: Python<'py>, command: &str, options: Options) -> PyResult<Bound<'py, PyDict>> {
        to_python(py, interruptibly(py, |interrupt| self.with(|stream| stream.ask(command, options, interrupt)))?)
    }
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    let logger = tracing_subscriber::fmt().with_writer(|| WarningWriter).with_max_level(tracing::Level::WARN);
    _ = logger.without_time().with_level(false).with_target(false).with_ansi(false).try_init();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("InputError", module.py().get_type::<InputError>())?;
    module.add("OptionError", module.py().get_type::<OptionError>())?;
    module.add_function(wrap_pyfunction!(run, module)?)?;
    module.add_function(wrap_pyfunction!(take_warnings, module)?)?;
    module.add_class::<Stream>()
}
