from tests.release import surface
from tests.release.compatibility import breaks
from tests.spark.support import ONE_JVM

pytestmark = ONE_JVM


def test_the_released_views_keep_their_names_and_columns(spark, tmp_path):
    present = surface.spark_views(surface.small_store(tmp_path), spark, "released_")
    for release in surface.RELEASES:
        assert breaks(surface.released(release, "spark_views"), present) == []
