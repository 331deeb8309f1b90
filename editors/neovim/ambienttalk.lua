-- AmbientTalk for Neovim 0.7 and later. Copy this file to ~/.config/nvim/plugin/.

-- Options of `iat` can go here too: { "iat", "-o", "app=src", "--lsp" }.
local command = { "iat", "--lsp" }

local group = vim.api.nvim_create_augroup("ambienttalk", {})

-- Neovim takes `.at` for M4 unless told otherwise, and 0.7 does not consult `vim.filetype`.
if vim.fn.has("nvim-0.8") == 1 then
  vim.filetype.add({ extension = { at = "ambienttalk" } })
else
  local detection = { group = group, pattern = "*.at", command = "setlocal filetype=ambienttalk" }
  vim.api.nvim_create_autocmd({ "BufRead", "BufNewFile" }, detection)
end

local client_id

local function attach(buffer)
  local config = { name = "iat", cmd = command, root_dir = vim.fn.getcwd() }
  if vim.lsp.start then
    vim.lsp.start(config)
    return
  end
  config.on_exit = function() client_id = nil end
  client_id = client_id or vim.lsp.start_client(config)
  if client_id then
    vim.lsp.buf_attach_client(buffer, client_id)
  end
end

vim.api.nvim_create_autocmd("FileType", {
  group = group,
  pattern = "ambienttalk",
  callback = function(event)
    vim.cmd([[setlocal commentstring=//\ %s expandtab shiftwidth=2]])
    attach(event.buf)
  end,
})
