from tests.support.lab_bench import bench

__all__ = ["bench"]
