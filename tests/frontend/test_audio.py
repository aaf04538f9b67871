import numpy as np
import pytest
import scipy.signal
import soxr

from sigwatch.frontend.audio import N_CLICK_BANDS, N_TONE_BANDS, AudioFrontEnd
from sigwatch.frontend.stft import amplitudes
from support.sounds import coloured_noise, scene

FRONTEND = AudioFrontEnd()
RATE_HZ = FRONTEND.rate_hz
N_SAMPLES = FRONTEND.geometry(RATE_HZ).window_samples
CLICKS = slice(2 * FRONTEND.n_mels, 2 * FRONTEND.n_mels + N_CLICK_BANDS)
TONES = slice(CLICKS.stop, CLICKS.stop + N_TONE_BANDS)


def noise(level=0.1):
    return level * np.random.default_rng(0).standard_normal(N_SAMPLES)


def tone(hz):
    return np.sin(2 * np.pi * hz * np.arange(N_SAMPLES) / RATE_HZ)


def instances(*windows):
    return FRONTEND.instances(np.array(windows, np.float32), RATE_HZ)


def test_the_stft_is_a_plain_framed_fft_that_keeps_the_mean_square():
    samples = noise()
    _, _, reference = scipy.signal.stft(samples, nperseg=256, boundary=None, padded=False)
    found = amplitudes(samples[None].astype(np.float32), 256)[0]
    np.testing.assert_allclose(found, np.abs(reference.T) * np.sqrt(4 / 3), atol=1e-6)
    assert (found**2).sum(axis=1).mean() == pytest.approx(0.01, rel=0.03)


def test_a_tone_falls_in_the_band_of_its_frequency():
    spectrum = FRONTEND.powers(tone(2000)[None].astype(np.float32))[0, :, : FRONTEND.n_mels].mean(axis=0)
    assert FRONTEND.centres_hz[spectrum.argmax()] == pytest.approx(2000, rel=0.04)
    assert spectrum.sum() == pytest.approx(0.5, rel=0.01)


def test_features_ignore_gain_and_a_dc_offset():
    sound = scene([(1, "beep")], 3, RATE_HZ)[:N_SAMPLES]
    plain, louder, offset = instances(sound, 3 * sound, sound + 0.4).features
    assert plain.shape == (FRONTEND.n_frames, FRONTEND.n_bands)
    np.testing.assert_allclose(louder, plain, atol=0.02)
    np.testing.assert_allclose(offset, plain, atol=0.02)


def test_clicks_and_tones_stand_out_from_noise_in_their_own_bands():
    clicks = np.zeros(N_SAMPLES)
    clicks[::500] = 1
    of_noise, of_clicks, of_tone = instances(noise(), clicks, noise(0.01) + tone(2000)).features.mean(axis=1)
    assert of_clicks[CLICKS].min() > of_noise[CLICKS].max() + 1
    assert of_tone[TONES].max() > np.abs(of_noise[TONES]).max() + 2


def test_silent_windows_are_not_coded():
    found = instances(np.zeros(N_SAMPLES), noise(), noise(2e-5), np.full(N_SAMPLES, 0.5))
    assert [instance.window for instance in found.found] == [1]
    assert len(found.features) == 1


def test_a_burst_is_salient_and_timed_and_steady_noise_is_not():
    burst, steady = instances(scene([(1, "hiss")], 3, RATE_HZ)[:N_SAMPLES], noise()).found
    assert burst.active_s == pytest.approx((1, 2), abs=0.06)
    assert steady.salience < 0.2 < 0.5 < burst.salience


@pytest.mark.parametrize("n_samples", [1, 700, 30_000])
def test_a_short_window_gives_features_of_the_usual_shape(n_samples):
    found = instances(noise()[:n_samples])
    assert found.features.shape[1:] == (FRONTEND.n_frames, FRONTEND.n_bands)
    assert np.isfinite(found.features).all()
    assert all(instance.active_s[1] <= n_samples / RATE_HZ for instance in found.found)


@pytest.mark.parametrize("rate_hz", [8000, 16_000])
def test_column_gains_give_the_tonality_that_a_real_low_rate_gives(rate_hz):
    frontend = AudioFrontEnd()
    samples = coloured_noise(1, -20, 3, 22_050)
    limited = soxr.resample(soxr.resample(samples, 22_050, rate_hz), rate_hz, 22_050)
    gains = frontend.column_gains(lambda hz: (hz < 0.475 * rate_hz) + 1e-10, slope=1)
    whole, real, made = (
        frontend.features(powers)[0, :, -10:-2].mean(axis=0)
        for powers in (
            frontend.powers(samples[None]),
            frontend.powers(limited[None]),
            frontend.powers(samples[None]) * gains,
        )
    )
    assert np.abs(real - made).max() < 0.2 * np.abs(real - whole).max()
