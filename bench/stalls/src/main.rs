//! Who waits, and what piles up, while the store does its longest work.

#[allow(dead_code)]
#[path = "../../src/data.rs"]
mod data;
mod debts;
mod load;
mod long_work;
mod probes;
mod speed;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

#[derive(Clone, Copy, ValueEnum)]
enum Scene {
    Batch,
    OrderedBatch,
    Import,
    Truncate,
    Drop,
    Blobs,
    RangeDelete,
    Snapshots,
    Expiry,
    ExpiryBeside,
    Queue,
    Tables,
    Speed,
    OrderedSpeed,
    TwoWriters,
}

impl Scene {
    fn run(self, dir: &Path, scale: u64) -> Result<()> {
        let options = match self {
            Self::Blobs => logstor::Options::new().blob_cutoff_bytes(64 << 10),
            _ => logstor::Options::new(),
        };
        let store = &options.open(dir)?;
        match self {
            Self::Batch => long_work::batch(store, scale, false),
            Self::OrderedBatch => long_work::batch(store, scale, true),
            Self::Import => long_work::import(store, scale),
            Self::Truncate => long_work::empty(store, scale, false),
            Self::Drop => long_work::empty(store, scale, true),
            Self::Blobs => long_work::blobs(store, scale),
            Self::RangeDelete => long_work::range_delete(store, scale),
            Self::Snapshots => long_work::snapshots(store, scale),
            Self::Expiry => debts::expiry(store),
            Self::ExpiryBeside => debts::expiry_beside_writers(store),
            Self::Queue => debts::queue(store, scale),
            Self::Tables => debts::tables(store, scale),
            Self::Speed => speed::run(store, scale, false, 1),
            Self::OrderedSpeed => speed::run(store, scale, true, 1),
            Self::TwoWriters => speed::run(store, scale, false, 2),
        }
    }
}

/// Measures stalls and background debts, with the default options, each scene in its own process.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench stalls")]
struct Arguments {
    /// Take turns with the engine of this commit. It must be the first flag.
    #[arg(long, value_name = "COMMIT")]
    against: Option<String>,
    /// This program, built with that engine.
    #[arg(long, hide = true)]
    other: Option<PathBuf>,
    /// Run only these scenes.
    #[arg(long, value_delimiter = ',')]
    only: Vec<Scene>,
    /// How often to run everything.
    #[arg(long, default_value_t = 3)]
    rounds: u32,
    /// Multiplies the data.
    #[arg(long, default_value_t = 1)]
    scale: u64,
    /// Where the stores go while they are measured.
    #[arg(long, default_value = "bench/stalls/target")]
    dir: PathBuf,
    #[arg(long, hide = true)]
    scene: Option<Scene>,
}

/// A title, and each engine's figure in each round.
type Row = (String, [Vec<f64>; 2]);

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if let Some(scene) = arguments.scene {
        return scene.run(&arguments.dir, arguments.scale);
    }
    ensure!(arguments.against.is_some() == arguments.other.is_some(), "--against must come first");
    let programs: Vec<_> =
        [std::env::current_exe()?].into_iter().chain(arguments.other.clone()).collect();
    let scenes = if arguments.only.is_empty() { Scene::value_variants() } else { &arguments.only };
    let mut rows = Vec::new();
    for round in 0..arguments.rounds as usize {
        for scene in scenes {
            // Each goes first in turn, since the machine drifts.
            for engine in (0..programs.len()).map(|turn| (turn + round) % programs.len()) {
                measure(&arguments, &programs[engine], *scene, engine, &mut rows)?;
            }
        }
    }
    let titles: Vec<_> = ["logstor"].into_iter().chain(arguments.against.as_deref()).collect();
    println!("| | {} |\n|---{}|", titles.join(" | "), "|---:".repeat(titles.len()));
    for (title, figures) in &mut rows {
        let cells: Vec<_> = figures[..titles.len()].iter_mut().map(|it| cell(it)).collect();
        println!("| {title} | {} |", cells.join(" | "));
    }
    Ok(())
}

fn measure(
    arguments: &Arguments,
    program: &Path,
    scene: Scene,
    engine: usize,
    rows: &mut Vec<Row>,
) -> Result<()> {
    let name = scene.to_possible_value().context("a scene has no name")?.get_name().to_owned();
    eprintln!("{name}: {}", program.display());
    std::fs::create_dir_all(&arguments.dir)?;
    let dir = tempfile::tempdir_in(&arguments.dir)?;
    // So that nobody pays for the dirty pages or the deletions of the one before.
    Command::new("sync").status()?;
    let output = Command::new(program)
        .args(["--scene", &name, "--scale", &arguments.scale.to_string(), "--dir"])
        .arg(dir.path())
        .stderr(Stdio::inherit())
        .output()?;
    ensure!(output.status.success(), "{name} failed: {}", output.status);
    for line in String::from_utf8(output.stdout)?.lines() {
        let (what, figure) = line.split_once('\t').context("a scene printed something else")?;
        let title = format!("{name}: {what}");
        let at = rows.iter().position(|row| row.0 == title).unwrap_or_else(|| {
            rows.push((title, Default::default()));
            rows.len() - 1
        });
        rows[at].1[engine].push(figure.parse()?);
    }
    Ok(())
}

/// The median, and the extremes.
fn cell(figures: &mut [f64]) -> String {
    figures.sort_by(f64::total_cmp);
    let [least, .., most] = figures else { return figures.iter().map(number).collect() };
    let extremes = format!("{} to {}", number(least), number(most));
    let median = (figures[(figures.len() - 1) / 2] + figures[figures.len() / 2]) / 2.0;
    format!("{} ({extremes})", number(&median))
}

fn number(figure: &f64) -> String {
    let decimals = [100.0, 10.0].iter().take_while(|&&bound| *figure < bound).count();
    format!("{figure:.decimals$}")
}
