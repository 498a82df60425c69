//! Blurs a picture, finds its edges and shrinks it, with one einsum for each.
//!
//! Run it with `cargo run --example image_filter`.

use einsumc::{Options, Result, Semiring, Tensor, View, einsum};

const HEIGHT: usize = 48;
const WIDTH: usize = 64;

fn main() -> Result<()> {
    let picture = disc_and_bar()?;
    show("picture", &picture)?;

    // A separable blur. As two operands, the kernels are applied one after the other.
    let binomial = [1.0f32, 4.0, 6.0, 4.0, 1.0].map(|weight| weight / 16.0);
    let blurred = einsum("y=+h, x=+w; h; w => y, x", (&picture, binomial, binomial))?;
    show("blurred", &blurred)?;

    // Both Sobel filters at once, on valid windows, then the squared length of the gradient.
    #[rustfmt::skip]
    let sobel = [
        -1.0f32, 0.0, 1.0,  -2.0, 0.0, 2.0,  -1.0, 0.0, 1.0,
        -1.0, -2.0, -1.0,    0.0, 0.0, 0.0,   1.0, 2.0, 1.0,
    ];
    let sobel = View::row_major(&sobel, &[2, 3, 3])?;
    let gradient = einsum("y<+h, x<+w; d, h, w => d, y, x", (&blurred, sobel))?;
    let edges = einsum("dyx,dyx->yx", [&gradient, &gradient])?;
    show("edges", &edges)?;

    // Max pooling has no kernel to take the window's size from, so it is given.
    let pooling = Options::new().semiring(Semiring::MaxPlus).size("h", 2).size("w", 2);
    show("pooled edges", &pooling.einsum("2*y<+h, 2*x<+w => y, x", [&edges])?)
}

fn disc_and_bar() -> Result<Tensor> {
    let pixel = |offset: usize| {
        let (y, x) = ((offset / WIDTH) as f32, (offset % WIDTH) as f32);
        let in_disc = (y - 24.0).hypot(x - 22.0) < 15.0;
        let in_bar = (8.0..40.0).contains(&y) && (47.0..56.0).contains(&x);
        f32::from(in_disc || in_bar)
    };
    Tensor::from_vec((0..HEIGHT * WIDTH).map(pixel).collect(), &[HEIGHT, WIDTH])
}

/// Draws every other row, since a character is twice as tall as it is wide.
fn show(title: &str, image: &Tensor) -> Result<()> {
    const SHADES: &[u8] = b" .:-=+*#%@";
    let pixels = image.as_slice::<f32>()?;
    let brightest = pixels.iter().copied().fold(f32::MIN_POSITIVE, f32::max);
    let shade = |pixel: &f32| {
        char::from(SHADES[(pixel / brightest * (SHADES.len() - 1) as f32).round() as usize])
    };
    println!("{title}, {:?}", image.shape());
    for row in pixels.chunks(image.shape()[1]).step_by(2) {
        println!("{}", row.iter().map(shade).collect::<String>().trim_end());
    }
    Ok(())
}
