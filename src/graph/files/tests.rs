use super::*;
use crate::graph::{Mixing, Settings, Weights};
use crate::io::fixtures::{Folder, assert_refused, npy_f64, resaved};

/// A triangle with a tail. No renumbering of its nodes but swapping 0 and 1 gives the same edges.
const KITE: [(usize, usize); 4] = [(0, 1), (0, 2), (1, 2), (2, 3)];

const GML: &str = r#"Creator "a [tool]"
graph [ multigraph 1 # as backbone maps have it
  edge [ source 7 target 5 id "e1" graphics [ source 9 ] ]
  node [ id 7 label "A &amp; B" ] node [ id 5 label "None" ]
  node [ id 6 label "None" ] node [ id 1 label "two
lines" ]
  edge [ source 5 target 7 ] edge [ source 7 target 6 ] edge [ source 5 target 6 ]
  edge [ source 6 target 1 ] edge [ source 1 target 1 ]
]
"#;

const DOT: &str = r#"/* a -- z */ strict digraph "our net" { rankdir=LR // y -- z
  node [shape=box, label=<<b>x</b>>]; edge [weight=0.125]
  "Oslo \"S\"":north -> { b; subgraph inner { c [label="a -- ]"] } }
  b -> c [weight="0.25"][color=red]; c -> -1.5 }
"#;

const GRAPHML: &str = r#"<?xml version="1.0" encoding="utf-16"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d0" for="node" attr.name="label"/>
<key id="d1" for="edge" attr.name="weight"><default>0.125</default></key>
<graph edgedefault="undirected">
<node id="x"><data key="d0">Oslo</data></node><node id="b"/><node id="c"/><node id="a"/>
<edge source="x" target="b"><data key="d1">0.25</data></edge><edge source="x" target="c"/>
<edge source="b" target="c"/><edge source="c" target="b"/><edge source="c" target="a"/>
</graph></graphml>
"#;

fn topology(bytes: impl AsRef<[u8]>) -> Result<Topology> {
    read(&Folder::new().write("graph", bytes))
}

fn edges(topology: &Topology) -> Vec<(usize, usize)> {
    topology
        .graph
        .edges()
        .map(|(from, to, _)| (from, to))
        .collect()
}

fn mixing(bytes: impl AsRef<[u8]>, nodes: usize) -> Result<Mixing> {
    let folder = Folder::new();
    Mixing::build(
        &Settings::default().saved(folder.write("graph", bytes)),
        nodes,
        0,
    )
}

#[test]
fn every_format_gives_the_same_graph() {
    let files = [
        "0 1\n0 2\n1 2\n2 3\n",
        "\n 4   3 # tail\n\n1\t2\n1 3#x\n2 3",
        "0 1 {}\n0 2 {'weight': 2, 'via': 'a, b'}\n1 2 {'weight': np.float64(0.5)}\n2 3 {}\n",
        "0,1,\"{'weight': 2, 'a': 1}\"\n0,2,{}\n1,2,{}\n2,3,{}\n",
        "# Nodes: 4\n# FromNodeId\tToNodeId\n10\t20\n20\t10\n10\t30\n20\t30\n30\t100\n100\t100\n",
        "4\n2 3\n0 1\n1 0\n0 2\n1 2\n",
        "4\n1 2\n1 3\n2 3\n3 4\n",
        "source,target\nNew York,Oslo\nNew York,\"Å, Lofoten\"\nOslo,\"Å, Lofoten\"\n\"Å, Lofoten\",Bonn\n,\n",
        "u v\nu w\nv w\nw x\n",
        "sep=;\nOur network;;\nvon;nach;weight\n0;1;0,5\n0;2;1\n;;\n1;2;1\n2;3;1\n",
        "Id,Target,Type,Source\n9,1,Undirected,0\n8,2,Undirected,0\n7,2,Undirected,1\n6,3,Undirected,2\n",
        ",source,target,weight\n0,0,1,1\n1,0,2,1\n2,1,2,1\n3,2,3,1\n",
        "0.000e+00 1.000e+00\n0 2.0\n1 2\n2 3\n",
        "0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n",
        "0 1 1 0\n0 0 1 0\n0 0 0 1\n0 0 0 0\n",
        "a,b,c,d\n0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n",
        "0,1,2,3\n0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n",
        ",0,1,2,3\n0,0,1,1,0\n1,1,0,1,0\n2,1,1,0,1\n3,0,0,1,0\n",
        "\ta\tb\tc\td\na\t0\t1\t1\t0\nb\t1\t0\t1\t0\nc\t1\t1\t0\t1\nd\t0\t0\t1\t0\n",
        "Our network,,,\n0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n",
        "(0, 0) (0, 1) {}\n(0, 0) (1, 0) {}\n(0, 1) (1, 0) 2\n(1, 0) (1, 1) {}\n",
        "a,b\na,c\nb,c\nc,#4\n",
        "4 4\n0 1\n0 2\n1 2\n2 3\n",
        "4 4 4\n2 1\n3 1\n3 2\n4 3\n",
        "# networkx\n0 1 2\n1 2\n2 3\n3\n",
        "0 1 2\n1 2\n2 3\n",
        "a: b c\nb: c\nc: d\n",
        "a b c\nb a c\nc a b d\nd c\n",
        "4 4\n2 3\n1 3\n1 2 4\n3\n",
        "%%MatrixMarket matrix coordinate pattern symmetric\n%\n4 4 4\n2 1\n3 1\n3 2\n4 3\n",
        "%%MatrixMarket matrix coordinate real general\n4 4 5\n1 2 .5\n1 3 1\n2 3 1\n3 4 1\n1 4 0\n",
        "%%MatrixMarket matrix array integer symmetric\n4 4\n0\n1\n1\n0\n0\n1\n0\n0\n1\n0\n",
        "*Network a\n*Vertices 4\n1 \"Oslo S\" 0.1 0.2\n2 b\n*Arcs\n1 2 1.0\n*Edgeslist\n3 1 2 4\n",
        "*vertices 4\n*matrix\n0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0\n",
        r#"{"nodes": [{"id": "a"}, {"id": [0, 1]}, {"id": 7}, {"id": "d"}], "links": [
            {"source": "a", "target": [0, 1]}, {"source": "a", "target": 7},
            {"source": [0, 1], "target": 7, "weight": 2}, {"source": 7, "target": "d"}]}"#,
        r#"{"nodes": [{"name": "a"}, {"name": "b"}, {"name": "c"}, {"name": "d"}], "edges": [
            {"source": 0, "target": 1}, {"source": 0, "target": 2}, {"source": 1, "target": 2},
            {"source": 2, "target": 3}]}"#,
        r#"{"nodes": [{"id": 0}, {"id": 1}, {"id": 2}, {"id": 3}],
            "adjacency": [[{"id": 1}, {"id": 2}], [{"id": 2}], [{"id": 3}], []]}"#,
        "graph {\n  0 -- 1 -- 2 -- 0;\n  2 -- 3\n}\n",
        DOT,
        GML,
        GRAPHML,
    ];
    for text in files {
        for bytes in resaved(text) {
            let topology = topology(bytes).unwrap_or_else(|error| panic!("{text:?}: {error}"));
            assert_eq!(
                (topology.graph.nodes(), edges(&topology)),
                (4, KITE.to_vec()),
                "{text:?}"
            );
        }
    }
}

#[test]
fn small_square_files_are_told_apart() {
    let cases: [(&str, &[(usize, usize)]); 10] = [
        ("0 1\n1 2\n", &[(0, 1), (1, 2)]),
        ("0 1\n1 0\n", &[(0, 1)]),
        ("0 1 1\n1 2 1\n2 3 1\n", &[(0, 1), (1, 2), (2, 3)]),
        ("u v w\n0 1 1\n1 2 1\n2 3 1\n", &[(0, 1), (1, 2), (2, 3)]),
        ("0 1 1\n1 0 0\n1 0 0\n", &[(0, 1), (0, 2)]),
        ("0 5 0\n5 0 7\n0 7 0\n", &[(0, 1), (1, 2)]),
        ("1\n", &[]),
        // Its first row would also be right as the counts of the others.
        ("3 2\n2 1\n1 0\n", &[(0, 1), (1, 2), (2, 3)]),
        (
            "0 1 1\n1 2 1\n2 3 1\n3 0 1\n",
            &[(0, 1), (0, 3), (1, 2), (2, 3)],
        ),
        (
            "0 1 3\n1 0 2\n2 1 3\n3 2 0\n",
            &[(0, 1), (0, 3), (1, 2), (2, 3)],
        ),
    ];
    for (text, expected) in cases {
        assert_eq!(edges(&topology(text).unwrap()), expected, "{text:?}");
    }
}

#[test]
fn names_and_repairs_are_reported() {
    let gml = topology(GML).unwrap();
    assert_eq!(gml.names, ["A & B", "None", "None", "two\nlines"]);
    assert_eq!(
        gml.notes,
        [
            "self-loops dropped: 1",
            "parallel or reversed edges merged: 1"
        ]
    );
    assert_eq!(topology("10 9\n9 100\n").unwrap().names, ["9", "10", "100"]);
    assert_eq!(
        topology(b"Z\xfcrich Bern\n").unwrap().names,
        ["Zürich", "Bern"]
    );
    assert!(topology("Oslo Bonn\nBonn oslo\n").unwrap().notes[0].contains("two nodes"));
    let unused = Mixing::weigh(topology("0 1 5\n").unwrap(), Weights::Laplacian).unwrap();
    assert!(unused.notes()[0].contains("not used"));
}

#[test]
fn file_weights_become_w() {
    let w = [0.75, 0.25, 0.0, 0.25, 0.625, 0.125, 0.0, 0.125, 0.875];
    let files = [
        npy_f64("3, 3", &w),
        "0.75;0,25;0\n0,25;0,625;0,125\n0;0,125;0,875\n".into(),
        "0 1 0.25\n1 2 {'weight': 0.125}\n2 1 0.125\n0 0 0.75\n".into(),
        "weight,from,to\n0.25,a,b\n0.125,b,c\n".into(),
    ];
    for bytes in files {
        let edges: Vec<_> = mixing(bytes, 3).unwrap().edges().collect();
        assert_eq!(edges, [(0, 1, 0.25), (1, 2, 0.125)]);
    }
    assert_eq!(
        mixing(GRAPHML, 4).unwrap().neighbours(0),
        [(1, 0.25), (2, 0.125)]
    );
}

#[test]
fn weights_that_break_a_condition_name_it() {
    let cases = [
        ("0 1\n", "has no weight"),
        ("0 1 -0.1\n", "between 0 and 1"),
        ("0 1 1e308\n", "between 0 and 1"),
        ("0 1 0.5\n", "positive definite"),
        ("0 1 1e-300\n", "as good as disconnected"),
        ("0.8,0.2\n0.3,0.7\n", "symmetric"),
        ("0.8,0.2\n0,1\n", "symmetric"),
        ("0.7,0.2\n0.2,0.7\n", "sum to 1"),
    ];
    for (text, expected) in cases {
        assert_refused(mixing(text, 2), expected, text);
    }
}

#[test]
fn a_graph_that_does_not_suit_the_job_says_why() {
    assert_refused(
        mixing("a b\nb c\nd e\n", 5),
        "2 parts are {a, b, c}, {d, e}",
        (),
    );
    assert_refused(mixing("3\n0 1\n", 3), "{0, 1}, {2}", ());
    assert_refused(mixing("0 1\n1 2\n", 4), "has 3 nodes but the job has 4", ());
}

#[test]
fn a_bad_file_names_the_place() {
    let deep = format!("<graphml>{}", "<a b='/>'>".repeat(100_000));
    let nested = format!("graph {}", "{".repeat(100_000));
    let cases = [
        ("", "holds no graph"),
        ("0 1\n2\n1 2\n", "line 2: expected `u v`"),
        ("0 1\n1 2 x\n", "line 2: the weight \"x\""),
        ("0 1 2\n1 2 nan\n", "not a finite number"),
        ("a b c d\nb c d e\n", "line 1"),
        ("3\n0 1\n1 7\n", "line 3: an edge ends at \"7\""),
        ("1000000000000\n0 1\n", "the limit"),
        ("0,1,1,0\n1,0,1,0\n1,1,0,1\n", "must be square"),
        ("0,1,1,0\n1,0,x,0\n1,1,0,1\n0,0,1,0\n", "line 2"),
        (
            "NaN,0.2,0,0\n0.2,0.7,0.1,0\n0,0.1,0.8,0.1\n0,0,0.1,0.9\n",
            "line 1",
        ),
        ("0.8,0.2,\n0.2,0.7,\n0,0.1,\n", "must be square"),
        ("0,-1\n-1,0\n", "row 1, column 2"),
        ("# dppsp graph format 2\n", "format 1 only"),
        ("graph [\nnode [ id 0 ]\n", "cut short"),
        (
            "graph [\nnode [ id 0 ]\nnode [ id 0 ] ]",
            "line 3: two nodes",
        ),
        ("graph [ node [ id 0 label \"a ] ]", "quotes"),
        (
            "graph [ node [ id 0 ]\nedge [ source 0 target 1 ] ]",
            "line 2",
        ),
        (
            "<graphml><graph>\n<edge source='a'/></graph></graphml>",
            "line 2",
        ),
        ("<graphml><graph>", "not well-formed"),
        ("<?xml version='1.0'?><gexf/>", "not GraphML"),
        (&deep, "never closed"),
        ("graph {\n0 -- 1\n", "cut short"),
        ("graph {\n0 -- ;\n}", "line 2: expected a node"),
        (&nested, "expected a node"),
        (
            "%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n",
            "promises 2 entries",
        ),
        (
            "%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 3\n",
            "line 3",
        ),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3"),
        ("{\"nodes\": [0],\n\"links\": [", "line 2"),
        ("{\"a\": [\"b\"]}", "node_link_data"),
    ];
    for (text, expected) in cases {
        assert_refused(topology(text), expected, &text[..text.len().min(80)]);
    }
    assert_refused(topology(npy_f64("1, 2", &[0.0, 1.0])), "square", ());
}
