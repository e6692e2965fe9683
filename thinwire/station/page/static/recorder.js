// Recording from the microphone. Browsers record in different formats, but each can decode its
// own, so the station is sent a plain WAV file.

const RATE_HZ = 16000;
let recorder = null;

export const isRecording = () => recorder !== null;
export const stopRecording = () => recorder?.state === "recording" && recorder.stop();

async function microphone() {
  if (!navigator.mediaDevices) {
    throw new Error("Browsers allow the microphone only over HTTPS, or on the station's own computer.");
  }
  try {
    return await navigator.mediaDevices.getUserMedia({ audio: true });
  } catch (error) {
    const refused = error.name === "NotAllowedError";
    throw new Error(refused ? "The browser has not allowed the microphone." : "No microphone can be opened.");
  }
}

// Record until `stopRecording` or `longestS`. `progress` is told the seconds and the level.
export async function record(longestS, progress) {
  const stream = await microphone();
  const context = new AudioContext();
  const analyser = context.createMediaStreamSource(stream).connect(new AnalyserNode(context));
  const recent = new Float32Array(analyser.fftSize), chunks = [], beganMs = performance.now();
  const timer = setInterval(() => {
    const seconds = (performance.now() - beganMs) / 1000;
    analyser.getFloatTimeDomainData(recent);
    progress(seconds, Math.sqrt(Math.max(...recent)));
    if (seconds >= longestS) stopRecording();
  }, 100);
  try {
    recorder = new MediaRecorder(stream);
    recorder.ondataavailable = ({ data }) => chunks.push(data);
    await new Promise((resolve) => {
      recorder.onstop = resolve;
      recorder.start();
    });
  } finally {
    recorder = null;
    clearInterval(timer);
    stream.getTracks().forEach((track) => track.stop());
    context.close();
  }
  const decoded = await new OfflineAudioContext(1, 1, RATE_HZ)
    .decodeAudioData(await new Blob(chunks).arrayBuffer())
    .catch(() => Promise.reject(new Error("Nothing was recorded.")));
  const samples = decoded.getChannelData(0).subarray(0, longestS * RATE_HZ);
  return { wav: asWav(samples), seconds: samples.length / RATE_HZ };
}

function asWav(samples) {
  const pcm = Int16Array.from(samples, (sample) => 32767 * Math.max(-1, Math.min(1, sample)));
  const long = (...values) => Uint32Array.from(values), short = (...values) => Uint16Array.from(values);
  const format = ["fmt ", long(16), short(1, 1), long(RATE_HZ, 2 * RATE_HZ), short(2, 16)];
  const parts = ["RIFF", long(36 + pcm.byteLength), "WAVE", ...format, "data", long(pcm.byteLength), pcm];
  return new Blob(parts, { type: "audio/wav" });
}
