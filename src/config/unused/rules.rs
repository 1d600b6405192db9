//! When each key has an effect.

use std::collections::BTreeSet;

use crate::blocks::Blocks;
use crate::config::Settings;
use crate::config::network::Mode;
use crate::data::Split;
use crate::graph;
use crate::io::usage::Usage;
use crate::methods::Kind;

/// What decides whether a key applies, besides the other keys.
#[derive(Default)]
pub(crate) struct Circumstances {
    pub usage: BTreeSet<Usage>,
    pub dimensions: Blocks<usize>,
    pub is_stochastic: bool,
    pub weak_convexity: Option<f64>,
    /// Whether the run writes files.
    pub is_stored: bool,
    pub is_resumed: bool,
    pub never_times_out: bool,
}

/// Some keys, separated by spaces; whether they apply; and if not, why. The first rule that a key
/// fails gives its warning.
pub(super) type Rule = (&'static str, bool, &'static str);

/// The keys without a rule always apply. One file should serve jobs of any size, so no rule
/// objects to a graph on a single node, or to a limit that is not reached.
pub(super) fn rules(settings: &Settings, run: &Circumstances) -> Vec<Rule> {
    let tables = [of_data, of_constraints, of_graph, of_solver, of_job];
    tables.map(|rules| rules(settings, run)).concat()
}

impl Circumstances {
    fn uses(&self, usage: Usage) -> bool {
        self.usage.contains(&usage)
    }

    fn has_samples(&self) -> bool {
        self.uses(Usage::Table) || self.uses(Usage::Images)
    }
}

fn of_data(Settings { data, .. }: &Settings, run: &Circumstances) -> Vec<Rule> {
    use Usage::*;
    vec![
        (
            "data.path data.labels_path data.array data.limit data.split data.concentration",
            run.has_samples(),
            "this problem reads no samples",
        ),
        (
            "data.batch",
            run.uses(LinearModel) || run.uses(Gan),
            "only gan, linear, auc and dro-logistic draw minibatches of this size",
        ),
        (
            "data.test_path data.test_share",
            run.uses(LinearModel),
            "only linear, auc and dro-logistic read held-out data",
        ),
        (
            "data.split data.concentration",
            !data.is_per_node(),
            "each node has a file of its own, which it keeps whole",
        ),
        (
            "data.min_count",
            run.has_samples() || data.is_site,
            "this problem reads no samples",
        ),
        (
            "data.concentration",
            data.split == Split::Dirichlet,
            "data.split is not \"dirichlet\"",
        ),
        (
            "data.array",
            run.uses(Archive),
            "the samples are not among the dense arrays of an .npz file",
        ),
        (
            "data.crop data.size data.channels data.pixel_range data.background data.damaged",
            run.uses(Images),
            "this problem reads no images",
        ),
        (
            "data.pixel_range",
            run.uses(PixelRange) || data.given_range().is_none(),
            "the pictures have 8 bits, which go from 0 to 255",
        ),
        (
            "data.background",
            run.uses(Transparency),
            "no image has a transparent pixel",
        ),
        (
            "data.damaged",
            run.uses(Pictures),
            "the images are not a folder of pictures",
        ),
        (
            "data.positive_label data.category_columns data.categories data.missing data.index_base",
            run.uses(Table),
            "this problem reads no table with labels",
        ),
        (
            "data.positive_label",
            run.uses(TwoClasses),
            "only the logistic loss has a positive class",
        ),
        (
            "data.label_column data.ignore_columns data.category_columns data.categories data.missing",
            run.uses(Columns),
            "no samples are read from a file with columns, such as CSV",
        ),
        (
            "data.reference",
            run.uses(Columns) && run.uses(Contrasts),
            "only a linear fit to columns, without a ridge or constraints, has reference levels",
        ),
        (
            "data.label_column",
            run.uses(LabelColumn),
            "the labels are in an array of their own",
        ),
        (
            "data.missing_words data.not_missing data.synonyms data.decimal_mark data.column_names",
            run.uses(Cells),
            "no file with columns, such as CSV, is read",
        ),
        (
            "data.column_names",
            run.uses(ColumnNames),
            "the data has titles of its own",
        ),
        (
            "data.encoding",
            run.uses(Text),
            "no CSV or ARFF file is read",
        ),
        (
            "data.header data.comments",
            run.uses(Header),
            "no CSV file or workbook is read",
        ),
        ("data.sheet", run.uses(Workbook), "no workbook is read"),
        (
            "data.index_base",
            run.uses(Libsvm),
            "no LIBSVM file is read",
        ),
    ]
}

fn of_constraints(Settings { constraints, .. }: &Settings, run: &Circumstances) -> Vec<Rule> {
    let no_kind = "the set's `kind` is \"none\"; make it \"box\" or \"ball\"";
    vec![
        ("constraints.x", run.dimensions.x > 0, "x has no entries"),
        ("constraints.y", run.dimensions.y > 0, "y has no entries"),
        (
            "constraints.x.lower constraints.x.upper constraints.x.radius",
            !constraints.x.is_free(),
            no_kind,
        ),
        (
            "constraints.y.lower constraints.y.upper constraints.y.radius",
            !constraints.y.is_free(),
            no_kind,
        ),
    ]
}

fn of_graph(Settings { graph, data, .. }: &Settings, run: &Circumstances) -> Vec<Rule> {
    let is_erdos_renyi = graph.kind == Some(graph::Kind::ErdosRenyi);
    let is_regular = graph.kind == Some(graph::Kind::Regular);
    let problem_draws = run.uses(Usage::Gan)
        || run.uses(Usage::OwnProblem)
        || run.uses(Usage::LinearModel)
            && (data.batch.is_some() || data.test_share.is_some() || !data.is_per_node());
    vec![
        (
            "graph.probability graph.edges",
            is_erdos_renyi,
            "graph.kind is not \"erdos-renyi\"",
        ),
        (
            "graph.probability",
            graph.edges.is_none(),
            "graph.edges takes its place",
        ),
        ("graph.degree", is_regular, "graph.kind is not \"regular\""),
        (
            "seed",
            is_erdos_renyi || is_regular || problem_draws,
            "this run draws no graph, split or minibatch from it",
        ),
    ]
}

fn of_solver(settings: &Settings, run: &Circumstances) -> Vec<Rule> {
    let (solver, network) = (&settings.solver, &settings.network);
    let (noisy, is_elastic) = (run.is_stochastic, network.mode == Mode::Elastic);
    let has_inner_steps = matches!(solver.method, Kind::Dppsp | Kind::Gossip | Kind::Allreduce);
    let mut eager = solver.clone();
    eager.accelerate = true;
    // `accelerate` also decides whether the variables are rescaled.
    let rescales =
        eager.is_preconditioned() && (run.weak_convexity == Some(0.0) || eager.accelerates(noisy));
    vec![
        (
            "solver.alpha solver.accelerate solver.inner.tolerance network.link_mbps",
            solver.method == Kind::Dppsp,
            "solver.method is not \"dppsp\"",
        ),
        (
            "solver.inner.method solver.inner.steps solver.inner.betas solver.inner.schedule",
            has_inner_steps,
            "dposg and malitsky-tam take one plain step a round",
        ),
        (
            "solver.compression",
            solver.method != Kind::Allreduce,
            "allreduce compresses nothing",
        ),
        (
            "solver.accelerate",
            rescales || !is_elastic,
            "elastic mode is never accelerated",
        ),
        (
            "solver.accelerate",
            rescales || eager.accelerates(noisy),
            "there is no acceleration with minibatches, Adam or solver.inner.tolerance = 0",
        ),
        (
            "solver.inner.tolerance",
            !noisy && !solver.uses_adam(),
            "with minibatches or Adam, every round takes all its steps",
        ),
        (
            "solver.inner.betas",
            solver.uses_adam(),
            "solver.inner.method is not \"adam\"",
        ),
        (
            "solver.inner.schedule",
            !solver.uses_anderson(noisy),
            "anderson's steps follow no schedule; choose another solver.inner.method",
        ),
        (
            "solver.inner.schedule.floor",
            solver.inner.schedule.and_then(|plan| plan.decay).is_some(),
            "the schedule has no `decay`",
        ),
    ]
}

fn of_job(Settings { network, .. }: &Settings, run: &Circumstances) -> Vec<Rule> {
    let is_elastic = network.mode == Mode::Elastic;
    vec![
        (
            "network.patience",
            is_elastic,
            "network.mode is not \"elastic\"",
        ),
        (
            "network.warn_after network.timeout",
            is_elastic || !run.never_times_out,
            "in lockstep, nodes that are threads of one process wait without a limit",
        ),
        (
            "network.timeout",
            is_elastic || network.sites.is_none(),
            "in lockstep, sites wait for each other without a limit",
        ),
        (
            "network.relay",
            network.sites.is_some(),
            "network.sites is not set",
        ),
        (
            "network.link_mbps",
            run.uses(Usage::Gan) || run.uses(Usage::WrappedOptimisers),
            "it is for neural networks; other problems take solver.compression",
        ),
        (
            "job.threads",
            run.uses(Usage::Gan),
            "only a GAN computes on several threads",
        ),
        (
            "job.start_path",
            !run.is_resumed,
            "the run goes on from its checkpoint",
        ),
        (
            "output.dir output.sample_every output.checkpoint_every output.keep_checkpoints",
            run.is_stored,
            "this run writes no files; that needs output.dir, and in Rust `Run::stored`",
        ),
        (
            "output.sample_every",
            run.uses(Usage::Gan),
            "only a GAN draws pictures",
        ),
        (
            "problem.precision",
            !run.uses(Usage::FallbackToF32),
            "bf16 products need AVX-512 BF16, which is not available, so they are f32",
        ),
    ]
}
