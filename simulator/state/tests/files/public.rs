//! Real chains' files, against the roots that sp-trie 47 gives them.

use mbm_primitives::Hex;
use mbm_state::{StateVersion, file};
use std::path::PathBuf;

#[test]
#[ignore = "needs public state files in the folder MBM_DATA"]
fn public_files_give_their_roots() {
    let people = "0xeef2cc51f1bac2c4498578a1b9c69ddf29b9be15469fa69a02d1a5561c42465e";
    let children = "0x8ae714369babcf5ee11835cd99cf413eae882f77a4f9974b867b83f7f3deaa2d";
    let cases = [
        (
            "shiden.raw.json",
            0,
            7621,
            "0x764c34d8d69aac4563ffa482bf3556eff96c86d415a8cfa9f90f49cada6222ae",
        ),
        (
            "shiden.raw.json",
            1,
            7621,
            "0xb3502fa5c12bdbb89fa704f0cf714c3e628e60bebad48f63f6ed61e3c38e1da4",
        ),
        (
            "kusama.raw.json",
            0,
            3419,
            "0xfab543a5871f251e5104b1e7ce41e7f25f888e4be47b56601065240bfeb81c6b",
        ),
        (
            "westend.raw.json",
            0,
            93,
            "0x3e79751cb0ff48ee115d00307af590b14c8b14c370c9bc0304c03f9609da6392",
        ),
        (
            "mythos.raw.json",
            1,
            54,
            "0x047f408721361a6ed824eae0f4fec328bb54329607e7a35ce3a2ea63f4e11bcb",
        ),
        ("people-kusama.raw.json", 1, 6447, people),
        ("people-kusama.v4.snap", 1, 6447, people),
        ("children.raw.json", 1, 53, children),
        ("children.v4.snap", 1, 53, children),
        (
            "proxy.v3.snap",
            0,
            951,
            "0x96828565b490985d810b3a28fde63c504187dffe8bc9caa932f60d4af933643d",
        ),
    ];
    let folder =
        PathBuf::from(std::env::var_os("MBM_DATA").expect("MBM_DATA is set")).join("state");
    for (name, version, keys, root) in cases {
        let state =
            file::load(folder.join(name), StateVersion::from_number(version)).unwrap().state;
        assert_eq!(
            (state.top().len(), Hex(&state.root()).to_string()),
            (keys, root.into()),
            "{name}"
        );
    }
}
