def test_spawned_workers_know_their_rank_and_leave_mpi_alone(jobs):
    script = """
        import multiprocessing, dppsp
        world = dppsp.init("ring")

        def look():
            try:
                world.mean(1)
            except dppsp.Error as error:
                return repr(world), str(error)

        if __name__ == "__main__":
            for method in ["spawn", "forkserver"]:
                with multiprocessing.get_context(method).Pool(1) as pool:
                    place, error = pool.apply_async(look).get(60)
                assert place == repr(world) and 'under `if __name__ == "__main__":`' in error
            assert world.mean(world.rank) == 0.5
    """
    jobs.passes(2, jobs.script(script))
