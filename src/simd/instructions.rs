//! The instruction set that kernels run with. By default each is compiled for AVX-512, AVX2 and the baseline, and the
//! processor chooses. `STAGFLOW_INSTRUCTIONS` at build time keeps only one of the first two, which compiles sooner.

use crate::error::{Error, Result};
use pulp::WithSimd;
use std::sync::LazyLock;

#[cfg(instructions = "all")]
static CHOSEN: LazyLock<Option<pulp::Arch>> = LazyLock::new(|| Some(pulp::Arch::new()));
#[cfg(instructions = "avx2")]
static CHOSEN: LazyLock<Option<pulp::x86::V3>> = LazyLock::new(pulp::x86::V3::try_new);
#[cfg(instructions = "avx512")]
static CHOSEN: LazyLock<Option<pulp::x86::V4>> = LazyLock::new(pulp::x86::V4::try_new);

/// Must pass before any kernel runs.
pub fn check_processor() -> Result<()> {
    CHOSEN.map(drop).ok_or_else(|| {
        Error::Run(
            "this program was built for the vector instructions of another processor; build it for any with \
             `cargo install --locked --path .`, with STAGFLOW_INSTRUCTIONS unset"
                .into(),
        )
    })
}

#[inline(always)]
pub(super) fn dispatch<Kernel: WithSimd>(kernel: Kernel) -> Kernel::Output {
    let chosen = CHOSEN.expect("the processor was checked");
    #[cfg(instructions = "all")]
    return chosen.dispatch(kernel);
    #[cfg(not(instructions = "all"))]
    return pulp::Simd::vectorize(chosen, kernel);
}
