def test_the_game_ends_at_an_equilibrium(jobs):
    output = jobs.passes(4, jobs.repository / "python/examples/game.py")
    assert "converged" in output and float(output.split("could gain ")[1].split()[0]) < 1e-8


def test_the_gan_writes_its_pictures(jobs):
    jobs.passes(2, jobs.repository / "python/examples/gan.py", "--steps", 42)
    header, pixels = (jobs.folder / "samples.pgm").read_bytes().split(b"\n", 1)
    assert header == b"P5 280 280 255" and len(pixels) == 280 * 280 and len(set(pixels)) > 100
