import pytest
from pydantic import ValidationError

from monitor.testing import configure
from monitor_plugins.feeds.push import PushFeed


def test_only_the_token_itself_is_accepted():
    feed = configure(PushFeed, {"token": "s3cr3t"})
    assert feed.accepts("s3cr3t")
    assert not any(map(feed.accepts, ["", "s3cr3", "s3cr3t ", "S3CR3T", "sécret", "\udcff"]))
    assert "s3cr3t" not in repr(feed) + feed.model_dump_json()


@pytest.mark.parametrize("token", ["", "  ", "two\nlines", "sécret"])
def test_a_token_that_no_request_could_carry_is_refused(token):
    with pytest.raises(ValidationError, match="openssl rand"):
        configure(PushFeed, {"token": token})
