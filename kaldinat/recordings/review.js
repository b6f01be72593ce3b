for (const figure of document.querySelectorAll("figure")) {
  const [audio, play, scroll, cursor] = ["audio", ".play", ".scroll", "b"].map((name) => figure.querySelector(name));
  const scale = Number(figure.dataset.scale);
  let stopAt = Infinity;

  const follow = () => {
    const x = audio.currentTime * scale;
    cursor.style.left = `${x}px`;
    if (x < scroll.scrollLeft || x > scroll.scrollLeft + scroll.clientWidth) scroll.scrollLeft = x - 20;
    if (audio.currentTime >= stopAt) audio.pause();
    if (!audio.paused) requestAnimationFrame(follow);
  };
  const start = (from, to) => {
    for (const other of document.querySelectorAll("audio")) if (other !== audio) other.pause();
    [audio.currentTime, stopAt] = [from, to];
    audio.play();
  };

  audio.onplay = audio.onpause = () => {
    figure.classList.toggle("playing", !audio.paused);
    play.textContent = audio.paused ? "Play" : "Stop";
    follow();
  };
  play.onclick = () => (audio.paused ? start(scroll.scrollLeft / scale, Infinity) : audio.pause());
  for (const word of figure.querySelectorAll(".words button")) {
    word.onclick = () => start(...word.dataset.span.split(" ").map(Number));
  }
  scroll.scrollLeft = figure.dataset.focus * scale - scroll.clientWidth / 2;
}
