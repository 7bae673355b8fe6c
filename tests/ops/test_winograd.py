import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from mmseg_a2gnn.ops import winograd
from mmseg_a2gnn.ops.winograd import Conv3x3


@given(st.tuples(*[st.integers(1, n) for n in (3, 19, 13, 13, 19)]), st.booleans())
def test_it_matches_a_plain_convolution_and_its_gradients(sizes, channels_last):
    torch.manual_seed(0)
    batch, channels, height, width, out = sizes
    layout = torch.channels_last if channels_last else torch.contiguous_format
    conv = Conv3x3(channels, out).to(memory_format=layout)
    x = torch.randn(batch, channels, height, width).to(memory_format=layout).requires_grad_()
    above = torch.randn(batch, out, height, width).to(memory_format=layout)
    plain = torch.conv2d(x.double(), conv.weight.double(), padding=1).float()
    ours, wanted = ((y, *torch.autograd.grad(y, [x, conv.weight], above)) for y in (conv(x), plain))
    for a, b in zip(ours, wanted, strict=True):
        assert_close(a, b, rtol=0, atol=1e-4 * max(1, float(b.detach().abs().max())))


def test_only_float32_takes_the_short_way(monkeypatch):
    monkeypatch.setattr(winograd, "_finish", lambda *_: 1 / 0)
    conv, x = Conv3x3(2, 3), torch.ones(1, 2, 5, 5)
    with pytest.raises(ZeroDivisionError):
        conv(x)
    with torch.autocast("cpu", torch.bfloat16):
        assert conv(x).dtype == torch.bfloat16
    assert conv.double()(x.double()).shape == (1, 3, 5, 5)


def test_it_takes_the_weights_of_a_plain_convolution():
    plain, conv, x = (
        torch.nn.Conv2d(2, 3, 3, 1, 1, bias=False),
        Conv3x3(2, 3),
        torch.rand(1, 2, 5, 5),
    )
    conv.load_state_dict(plain.state_dict())
    assert_close(conv(x), plain(x), rtol=0, atol=1e-4)
