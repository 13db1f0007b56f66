//! `samlmd completions` and `samlmd man` follow the command definitions.

use crate::harness::World;

/// Every command that `--help` lists, with its long options.
async fn commands(world: &World) -> Vec<(String, Vec<String>)> {
    let words = |pattern: &str, help: &str| -> Vec<String> {
        let pattern = regex::Regex::new(pattern).unwrap();
        let words = pattern.captures_iter(help).map(|found| found[1].to_owned());
        words.filter(|word| word != "help").collect()
    };
    let mut commands = Vec::new();
    for name in words(r"(?m)^  ([a-z-]{3,})  ", &world.run(&["--help"]).await.exits(0).stdout) {
        let help = world.run(&[&name, "--help"]).await.exits(0).stdout;
        commands.push((name, words(r"(?m)^  (?:-., |    )--([a-z-]+)", &help)));
    }
    assert!(commands.iter().any(|(name, options)| name == "record" && options.len() > 5));
    commands
}

#[tokio::test(flavor = "multi_thread")]
async fn completions_know_every_command_and_option() {
    let world = World::new().await;
    let commands = commands(&world).await;
    for shell in ["bash", "zsh", "fish"] {
        let script = world.run(&["completions", shell]).await.exits(0).stdout;
        for word in commands.iter().flat_map(|(name, options)| options.iter().chain([name])) {
            assert!(script.contains(word), "{shell} lacks {word}");
        }
    }
    world.run(&["completions", "cmd"]).await.fails_with(2, "possible values");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_manual_has_a_part_for_every_command_with_its_options() {
    let world = World::new().await;
    let page = world.run(&["man"]).await.exits(0).stdout.replace(r"\-", "-");
    assert!(page.contains(".TH samlmd 1") && page.contains(".SH \"EXIT STATUS\""), "{page}");
    for (name, options) in commands(&world).await {
        let part = page.split(".SS ").find(|part| part.starts_with(&format!("\"samlmd {name}")));
        let part = part.unwrap_or_else(|| panic!("{name} is not in {page}"));
        assert!(options.iter().all(|option| part.contains(&format!("--{option}"))), "{part}");
    }
}
